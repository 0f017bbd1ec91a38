//! Notices when the program changes the attributes of pages in its blocks.

use crate::heap;
use crate::sys::context::call::{Call, Onward, hooked, onward};

hooked!(#[unsafe(no_mangle)] fn mprotect => on_mprotect);
hooked!(#[unsafe(no_mangle)] fn madvise => on_madvise);

extern "C" fn on_mprotect(call: &mut Call) -> Onward {
    heap::attributes::note_change(call.arguments[0]);
    onward!(c"mprotect")
}

extern "C" fn on_madvise(call: &mut Call) -> Onward {
    if matches!(call.arguments[2] as i32, libc::MADV_DONTFORK | libc::MADV_WIPEONFORK) {
        heap::attributes::note_change(call.arguments[0]);
    }
    onward!(c"madvise")
}
