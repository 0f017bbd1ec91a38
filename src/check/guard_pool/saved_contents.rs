//! The contents of the guarded blocks that were freed last. Closing a page drops them; putting them
//! back after a report lets the program go on as it would have natively, instead of failing anew.

use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{bytes, private};
use core::num::NonZeroUsize;
use core::ops::Range;
use core::sync::atomic::AtomicUsize;
use once_cell::race::OnceNonZeroUsize;

const RING: usize = 128 << 10;
/// Of a larger block, only this much is kept.
const LONGEST: usize = 4096;
pub const NOT_SAVED: usize = 0;

static START: OnceNonZeroUsize = OnceNonZeroUsize::new();
/// Counts the bytes ever saved. It starts above `NOT_SAVED`.
static POSITION: AtomicUsize = AtomicUsize::new(RING);

/// Returns the position for [`restore`]. The caller holds the pools' lock.
///
/// # Safety
/// The block must be readable.
pub unsafe fn save(block: Range<usize>) -> usize {
    // The extra bytes spare a copy from wrapping around.
    let new_ring = || private::permanent(RING + LONGEST).and_then(NonZeroUsize::new).ok_or(());
    let Ok(ring) = START.get_or_try_init(new_ring) else { return NOT_SAVED };
    let (position, len) = (POSITION.get(), block.len().min(LONGEST));
    // SAFETY: the block is open, and the ring has room for `LONGEST` bytes at any position.
    unsafe { bytes::copy(ring.get() + position % RING, block.start, len) };
    POSITION.set(position + len);
    position
}

/// # Safety
/// The block must be writable, and the one that `save` gave `position` for.
pub unsafe fn restore(block: Range<usize>, position: usize) {
    if position != NOT_SAVED
        && POSITION.get() - position <= RING
        && let Some(ring) = START.get()
    {
        // SAFETY: as in `save`.
        unsafe { bytes::copy(block.start, ring.get() + position % RING, block.len().min(LONGEST)) };
    }
}
