//! Frees that are not as they should be.

use super::block::{Block, find};
use super::faults;
use crate::heap::{self, Misuse};
use crate::report::{self, Event, Finding};
use crate::stack;
use crate::sys::entry::Caller;
use crate::sys::{options, thread};
use heapward_wire::finding::{Function, Place, Problem};

/// Says what is wrong with passing `addr` to `by`. Returns the block if it can be freed anyway.
#[cold]
#[inline(never)]
pub(super) fn report(addr: usize, by: Function, size: Option<usize>, event: Event, caller: Caller) -> Option<Block> {
    let found = find(addr);
    let seen_here = |finding| Finding { detected: Some(event), ..finding };
    let Some(block) = found.filter(|block| block.start == addr || is_off_by_array_cookie(block, addr, by)) else {
        let place = if found.is_some() { Place::Block } else { faults::place_of(addr, Some(caller)) };
        let problem = Problem::InvalidFree { by, address: addr, place };
        report::error(&seen_here(found.map_or(Finding::new(problem), |block| block.finding(problem))));
        return None;
    };
    if !block.is_live() {
        report_double_free(block, by, event);
        return None;
    }
    let problem = if !block.record.may_be_released_by(by) {
        let is_excused = block.start == addr && may_match_unseen(&block, by, event);
        (!is_excused).then_some(Problem::MismatchedFree { by })
    } else {
        size.filter(|&size| size != block.size).map(|size| Problem::WrongSize { by, size })
    };
    // A pointer that is off would have broken any other allocator too.
    if let Some(problem) = problem.filter(|_| options::get().mismatch || block.start != addr) {
        report::warning(&seen_here(block.finding(problem)));
    }
    Some(block)
}

/// `new[]` of a type with a destructor returns a pointer past the element count, and `delete[]`
/// steps back over it. Mixed with the other forms, the pointer is off by that much.
fn is_off_by_array_cookie(block: &Block, addr: usize, by: Function) -> bool {
    let is_cookie = |len: usize| len.is_power_of_two() && (8..=64).contains(&len);
    match (block.record.function().releaser(), by) {
        (Function::DeleteArray, Function::DeleteArray) => false,
        (Function::DeleteArray, _) => {
            let cookie = addr.wrapping_sub(block.start);
            if !block.is_live() || !is_cookie(cookie) || cookie > block.size {
                return false;
            }
            // SAFETY: the word before `addr` is in the live block.
            let count = unsafe { ((addr - 8) as *const usize).read_unaligned() };
            (block.size - cookie).is_multiple_of(count)
        }
        (_, Function::DeleteArray) => is_cookie(block.start.wrapping_sub(addr)),
        _ => false,
    }
}

#[cold]
#[inline(never)]
pub(super) fn report_double_free(block: Block, by: Function, event: Event) {
    let finding = block.finding(Problem::DoubleFree { by, address: block.start });
    report::error(&Finding { detected: Some(event), ..finding });
}

/// A module's private operators reach us as `malloc` and `free`.
fn may_match_unseen(block: &Block, by: Function, event: Event) -> bool {
    match (block.record.function().releaser(), by.releaser()) {
        (Function::Free, _) => stack::operators::may_have_called(block.allocated().stack),
        (_, Function::Free) => stack::operators::may_have_called(event.stack),
        _ => false,
    }
}

/// A bad free in `fast` mode, where blocks have no records.
#[cold]
#[inline(never)]
pub fn report_unrecorded(misuse: Misuse, address: usize, by: Function, caller: Caller) {
    let problem = match misuse {
        Misuse::Freed => Problem::DoubleFree { by, address },
        Misuse::NotABlock if heap::owns(address) => Problem::InvalidFree { by, address, place: Place::Block },
        Misuse::NotABlock => Problem::InvalidFree { by, address, place: faults::place_of(address, Some(caller)) },
    };
    let detected = Some(Event { stack: stack::capture(caller), thread: thread::number() });
    report::error(&Finding { detected, ..Finding::new(problem) });
}
