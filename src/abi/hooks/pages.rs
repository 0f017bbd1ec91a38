//! Notices when the program changes the attributes of pages in its blocks or its code.

use super::code;
use crate::check::annotations;
use crate::heap::attributes::{self, Change};
use crate::sys::context::call::{Call, watched};
use libc::{SYS_madvise, SYS_mlock, SYS_mlock2, SYS_mmap, SYS_mprotect, SYS_mremap, SYS_munmap, SYS_pkey_mprotect};

watched! {
    mprotect => |call| note(SYS_mprotect, &call.arguments);
    pkey_mprotect => |call| note(SYS_pkey_mprotect, &call.arguments);
    madvise => on_advice;
    mlock, mlock2 => |call| note(SYS_mlock, &call.arguments);
    mmap, mmap64 => |call| note(SYS_mmap, &call.arguments);
    munmap => |call| note(SYS_munmap, &call.arguments);
    mremap => |call| note(SYS_mremap, &call.arguments);
}

fn on_advice(call: &mut Call) {
    let [start, len, advice, ..] = call.arguments;
    // In the program's map an image looks like any file's code, but its file lacks what we have written.
    if advice as i32 == libc::MADV_DONTNEED && crate::probe::is_on() && crate::probe::is_in_image(start, len) {
        call.arguments[1] = 0;
    }
    note(SYS_madvise, &call.arguments);
}

/// Takes any system call, with at least its first five arguments.
#[expect(non_upper_case_globals, reason = "the kernel's names")]
pub fn note(number: i64, arguments: &[usize]) {
    if annotations::is_active() {
        super::annotated::before_call(number, arguments);
    }
    let change = match number {
        SYS_mprotect => Change::Protection,
        SYS_pkey_mprotect => Change::ProtectionKey,
        SYS_madvise => Change::Advice(arguments[2] as i32),
        SYS_mlock | SYS_mlock2 => Change::Lock,
        SYS_mmap if arguments[3] as i32 & libc::MAP_FIXED != 0 => Change::Mapping,
        _ => return,
    };
    attributes::note_change(change, arguments[0], arguments[1]);
    if crate::probe::is_on() {
        match (number, arguments[2] as i32) {
            (SYS_mprotect | SYS_pkey_mprotect, access) => {
                code::before_change(arguments[0], arguments[1], access == libc::PROT_READ | libc::PROT_EXEC);
            }
            (SYS_madvise, libc::MADV_DONTNEED) => code::before_change(arguments[0], arguments[1], false),
            _ => {}
        }
    }
}
