//! Whether any of Valgrind's client requests in the user's code goes unheard. The others then tell
//! only half of the story.

use crate::sys::signal::is_readable;
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::probes::site::MARKER;

static IS_ANY_UNHEARD: AtomicBool = AtomicBool::new(false);

pub fn misses_requests() -> bool {
    IS_ANY_UNHEARD.load(Relaxed)
}

/// # Safety
/// The code must be mapped, and have one protection throughout.
pub(super) unsafe fn note_unprobed(code: Range<usize>) {
    if code.len() >= MARKER.len() && is_readable(code.start) {
        // SAFETY: the caller's promise.
        let code = unsafe { core::slice::from_raw_parts(code.start as *const u8, code.len()) };
        IS_ANY_UNHEARD.fetch_or(memchr::memmem::find(code, &MARKER).is_some(), Relaxed);
    }
}
