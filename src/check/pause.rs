//! Pause, walk, resume: for fork, the verifier and the leak scan.

use super::block::Block;
use super::guard::{self, GuardSlot};
use super::record::State;
use super::resize::IN_PLACE;
use crate::heap::{self, Corrupt, Holder};
use crate::report::{self, Finding};
use crate::stack;
use crate::sys::memory::PAGE;
use crate::sys::{lock, private, signal};
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::finding::{Moment, Problem};

thread_word!(PauseDepth);

/// Every lock of the library is held, and this thread passes through them. Other threads go on
/// until they need one. Pauses nest.
pub struct Paused(());

pub fn pause() -> Paused {
    if PauseDepth::get() == 0 {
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
        self.for_each_recorded(|block| {
            if block.is_live() {
                visit(block);
            }
        });
    }

    #[inline]
    fn for_each_recorded(&self, mut visit: impl FnMut(Block)) {
        heap::for_each_holder(|holder| match holder {
            Holder::Chunk(room) => Block::in_room(room).into_iter().for_each(&mut visit),
            Holder::Pool(mapping) => {
                GuardSlot::all_in(mapping).iter().filter_map(Block::in_guard_slot).for_each(&mut visit)
            }
        });
    }
}

/// Verifies all live and quarantined blocks. Those that the program may have protected are probed first.
pub fn verify_canaries(moment: Moment) {
    pause().for_each_recorded(|block| {
        let may_read = |range: Range<usize>| {
            range.is_empty() || block.size < PAGE && !block.start.is_multiple_of(PAGE) || is_readable(range)
        };
        let is_intact = || match block.record.state() {
            State::Live => !block.canaries().into_iter().all(may_read) || block.canaries_are_intact(),
            State::Poisoned => !may_read(block.poisoned()) || block.poison_is_intact(),
            State::Freed | State::Empty => true,
        };
        if !is_intact() && block.confirms(|| !is_intact()) {
            block.report_damage(moment, None, false);
        }
    });
}

fn is_readable(range: Range<usize>) -> bool {
    (range.start & !(PAGE - 1)..range.end).step_by(PAGE).all(signal::is_readable)
}

/// Verifies the canaries, if there are any, and the heap's own structures.
pub fn verify_heap() {
    if lock::held_by_this_thread() {
        return;
    }
    if super::is_on() {
        verify_canaries(Moment::Verify);
    }
    if let Some(Err(corrupt)) = heap::with_cache(heap::verify) {
        report_corruption(corrupt);
    }
}

/// The program has overwritten the heap's own words. Names the block that was overrun, if there is
/// one, and otherwise the words, unless an earlier finding explains them.
#[cold]
pub fn report_corruption(Corrupt(address): Corrupt) {
    static SEARCHED: AtomicBool = AtomicBool::new(false);
    if super::is_on() && !lock::held_by_this_thread() && !SEARCHED.swap(true, Relaxed) {
        verify_canaries(Moment::Verify);
    }
    if !super::damage::has_overrun_a_room() {
        let problem = Problem::HeapCorrupted { address };
        let freed = super::find(address).filter(|block| !block.is_live());
        report::error(&freed.map_or(Finding::new(problem), |block| block.finding(problem)));
    }
}
