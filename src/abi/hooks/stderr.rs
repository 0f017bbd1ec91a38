//! Notices when the program is about to close or replace stderr, where reports may have to go.

use crate::report;
use crate::sys::context::call::watched;
use core::ffi::c_int;

unsafe extern "C" {
    static stderr: usize;
}

watched! {
    close, __close(hidden "GLIBC_2.2.5") => |call| before_closing_descriptor(call.arguments[0]);
    dup2, dup3, __dup2(hidden "GLIBC_2.2.5") => |call| before_closing_descriptor(call.arguments[1]);
    fclose, _IO_fclose(hidden "GLIBC_2.2.5") => |call| before_closing_stream(call.arguments[0]);
    freopen, freopen64 => |call| before_closing_stream(call.arguments[2]);
}

fn before_closing_descriptor(descriptor: usize) {
    if descriptor as c_int == libc::STDERR_FILENO {
        report::keep_stderr();
    }
}

fn before_closing_stream(stream: usize) {
    // SAFETY: libc's variable, which is only compared.
    if stream == unsafe { (&raw const stderr).read_volatile() } {
        report::keep_stderr();
    }
}
