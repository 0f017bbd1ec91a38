//! Verifies everything at once: at exit, on request, and when the heap finds its own words damaged.

use super::block::find;
use super::enabled::is_on;
use super::metadata::State;
use super::pause::pause;
use super::{damage, paint};
use crate::heap::{self, Corrupt};
use crate::report::{self, Finding};
use crate::sys::memory::PAGE;
use crate::sys::{lock, signal};
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::finding::{Moment, Problem};

/// Verifies all live and quarantined blocks. Those that the program may have protected are probed first.
pub fn verify_canaries(moment: Moment) {
    pause().for_each_live_or_freed(|block| {
        let may_read = |range: Range<usize>| {
            range.is_empty() || block.size < PAGE && !block.start.is_multiple_of(PAGE) || is_readable(range)
        };
        let is_intact = || match block.metadata.state() {
            State::Live => !block.canaries().into_iter().all(may_read) || paint::canaries_are_intact(&block),
            State::Poisoned => !may_read(block.poisoned()) || paint::poison_is_intact(&block),
            State::Freed | State::Empty => true,
        };
        if !is_intact() && block.confirms(|| !is_intact()) {
            damage::report(block, moment, None, false);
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
    if is_on() {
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
    if is_on() && !lock::held_by_this_thread() && !SEARCHED.swap(true, Relaxed) {
        verify_canaries(Moment::Verify);
    }
    if !damage::has_overrun_a_chunk() {
        let problem = Problem::HeapCorrupted { address };
        let freed = find(address).filter(|block| !block.is_live());
        report::error(&freed.map_or(Finding::new(problem), |block| block.finding(problem)));
    }
}
