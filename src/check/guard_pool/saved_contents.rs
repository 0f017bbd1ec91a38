//! The contents of the guarded blocks that were freed last. Closing a page drops them; putting them
//! back after a report lets the program go on as it would have natively, instead of failing anew.

use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{bytes, private};
use core::num::NonZeroUsize;
use core::ops::Range;
use core::sync::atomic::{AtomicU8, AtomicUsize};
use once_cell::race::OnceNonZeroUsize;

const RING: usize = 128 << 10;
/// Of a larger block, only this much is kept.
const LONGEST: usize = 4096;
pub const NOT_SAVED: usize = 0;

static START: OnceNonZeroUsize = OnceNonZeroUsize::new();
/// Counts the bytes ever saved. It starts above `NOT_SAVED`.
static POSITION: AtomicUsize = AtomicUsize::new(RING);

/// Returns the position for [`find`]. The caller holds the pools' lock.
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

/// What is left of the block of `size` bytes that `save` gave `position` for. A later save may overwrite it.
pub fn find(size: usize, position: usize) -> &'static [AtomicU8] {
    match START.get() {
        // SAFETY: the ring is permanent, and has room for `LONGEST` bytes at any position.
        Some(ring) if position != NOT_SAVED && POSITION.get() - position <= RING => unsafe {
            core::slice::from_raw_parts((ring.get() + position % RING) as *const AtomicU8, size.min(LONGEST))
        },
        _ => &[],
    }
}
