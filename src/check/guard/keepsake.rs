//! The contents of the guarded blocks that were freed last. Closing a page drops them; putting them
//! back after a report lets the program go on as it would have natively, instead of failing anew.

use super::slot::GuardSlot;
use crate::sys::relaxed::Plain;
use crate::sys::{bytes, private};
use core::sync::atomic::AtomicUsize;

const RING: usize = 128 << 10;
/// Of a larger block, only this much is kept.
const LONGEST: usize = 4096;
pub const NOT_SAVED: usize = 0;

static START: AtomicUsize = AtomicUsize::new(0);
/// Counts the bytes ever saved. It starts above `NOT_SAVED`.
static POSITION: AtomicUsize = AtomicUsize::new(RING);

/// The caller holds the pools' lock, and the block is still readable.
pub fn save(slot: &GuardSlot) {
    if START.get() == 0 {
        // The extra room spares a copy from wrapping around.
        let Some(start) = private::permanent(RING + LONGEST) else {
            return;
        };
        START.set(start);
    }
    let (position, len) = (POSITION.get(), slot.block().len().min(LONGEST));
    // SAFETY: the block is open, and the ring has room for `LONGEST` bytes at any position.
    unsafe { bytes::copy(START.get() + position % RING, slot.block().start, len) };
    slot.saved_at.set(position);
    POSITION.set(position + len);
}

/// The slot has just been opened.
pub fn restore(slot: &GuardSlot) {
    let position = slot.saved_at.get();
    if position != NOT_SAVED && POSITION.get() - position <= RING {
        // SAFETY: as in `save`.
        unsafe { bytes::copy(slot.block().start, START.get() + position % RING, slot.block().len().min(LONGEST)) };
    }
}
