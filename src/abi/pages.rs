//! Notices when the program changes the attributes of pages in its blocks.

use crate::heap;
use crate::sys::context::call::{Call, watched};

watched! {
    mprotect => |call| heap::attributes::note_change(call.arguments[0]);
    madvise => note_advice;
}

fn note_advice(call: &mut Call) {
    if matches!(call.arguments[2] as i32, libc::MADV_DONTFORK | libc::MADV_WIPEONFORK) {
        heap::attributes::note_change(call.arguments[0]);
    }
}
