//! The contents of the guarded blocks that were freed last. Closing a page drops them; putting them
//! back after a report lets the program go on as it would have natively, instead of failing anew.

use crate::sys::relaxed::Plain;
use crate::sys::{bytes, private};
use core::ops::Range;
use core::sync::atomic::AtomicUsize;

const RING: usize = 128 << 10;
/// Of a larger block, only this much is kept.
const LONGEST: usize = 4096;
pub const NOT_SAVED: usize = 0;

static START: AtomicUsize = AtomicUsize::new(0);
/// Counts the bytes ever saved. It starts above `NOT_SAVED`.
static POSITION: AtomicUsize = AtomicUsize::new(RING);

/// Returns the position for [`restore`]. The caller holds the pools' lock.
///
/// # Safety
/// The block must be readable.
pub unsafe fn save(block: Range<usize>) -> usize {
    if START.get() == 0 {
        // The extra bytes spare a copy from wrapping around.
        let Some(start) = private::permanent(RING + LONGEST) else {
            return NOT_SAVED;
        };
        START.set(start);
    }
    let (position, len) = (POSITION.get(), block.len().min(LONGEST));
    // SAFETY: the block is open, and the ring has room for `LONGEST` bytes at any position.
    unsafe { bytes::copy(START.get() + position % RING, block.start, len) };
    POSITION.set(position + len);
    position
}

/// # Safety
/// The block must be writable, and the one that `save` gave `position` for.
pub unsafe fn restore(block: Range<usize>, position: usize) {
    if position != NOT_SAVED && POSITION.get() - position <= RING {
        // SAFETY: as in `save`.
        unsafe { bytes::copy(block.start, START.get() + position % RING, block.len().min(LONGEST)) };
    }
}
