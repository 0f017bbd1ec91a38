//! Notices when the program is about to close or replace stderr, where reports may have to go.

use crate::report;
use crate::sys::context::call::{Call, Onward, hooked, onward};
use core::ffi::c_int;

unsafe extern "C" {
    static stderr: usize;
}

/// Each function comes with the argument that names what it closes, and the test for that argument.
macro_rules! watch {
    ($($symbol:ident $name:literal: $index:literal $is_stderr:ident;)+) => {$(
        const _: () = {
            extern "C" fn hook(call: &mut Call) -> Onward {
                if $is_stderr(call.arguments[$index]) {
                    report::keep_stderr();
                }
                onward!($name)
            }
            hooked!(#[unsafe(no_mangle)] fn $symbol => hook);
        };
    )+};
}

watch! {
    close c"close": 0 is_its_descriptor;
    dup2 c"dup2": 1 is_its_descriptor;
    dup3 c"dup3": 1 is_its_descriptor;
    fclose c"fclose": 0 is_its_stream;
    freopen c"freopen": 2 is_its_stream;
    freopen64 c"freopen64": 2 is_its_stream;
}

fn is_its_descriptor(argument: usize) -> bool {
    argument as c_int == libc::STDERR_FILENO
}

fn is_its_stream(argument: usize) -> bool {
    // SAFETY: libc's variable, which is only compared.
    argument == unsafe { (&raw const stderr).read_volatile() }
}
