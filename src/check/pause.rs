//! Pause, walk, resume: for fork, the verifier and the leak scan.

use super::block::Block;
use super::guard_pool::GuardSlot;
use super::resize::IN_PLACE;
use super::{annotations, guard};
use crate::heap::{self, Holder};
use crate::sys::private;
use crate::{report, stack};

thread_word!(PauseDepth);

/// Every lock of the library is held, and this thread passes through them. Other threads go on
/// until they need one. Pauses nest.
pub struct Paused(());

pub fn pause() -> Paused {
    if PauseDepth::get() == 0 {
        annotations::hold();
        IN_PLACE.hold();
        guard::hold();
        heap::hold();
        stack::hold();
        private::hold();
        report::hold();
    }
    PauseDepth::set(PauseDepth::get() + 1);
    Paused(())
}

impl Drop for Paused {
    fn drop(&mut self) {
        PauseDepth::set(PauseDepth::get() - 1);
        if PauseDepth::get() == 0 {
            report::release();
            private::release();
            stack::release();
            heap::release_hold();
            guard::release_hold();
            IN_PLACE.release();
            annotations::release_hold();
        }
    }
}

impl Paused {
    /// Takes up again the pause that was forgotten before a fork.
    pub fn after_fork() -> Option<Self> {
        (PauseDepth::get() != 0).then(|| Self(()))
    }

    /// Whether this thread has exactly one pause.
    pub fn is_outermost() -> bool {
        PauseDepth::get() == 1
    }

    /// Visits the live blocks.
    #[inline]
    pub fn for_each_block(&self, mut visit: impl FnMut(Block)) {
        self.for_each_live_or_freed(|block| {
            if block.is_live() {
                visit(block);
            }
        });
    }

    /// Visits the freed blocks too.
    #[inline]
    pub(super) fn for_each_live_or_freed(&self, mut visit: impl FnMut(Block)) {
        heap::for_each_holder(|holder| match holder {
            Holder::Chunk(chunk) => Block::in_chunk(chunk).into_iter().for_each(&mut visit),
            Holder::Pool(mapping) => {
                GuardSlot::all_in(mapping).iter().filter_map(Block::in_guard_slot).for_each(&mut visit)
            }
        });
    }
}
