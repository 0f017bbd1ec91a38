//! Frees that are not as they should be.

use super::block::{Block, Storage, find};
use super::excused;
use super::metadata::Metadata;
use super::place::place_of;
use crate::heap::{self, Misuse};
use crate::report::{self, Event, Finding};
use crate::stack;
use crate::sys::entry::Caller;
use crate::sys::{options, thread};
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::finding::{Function, Place, Problem};

/// Says what is wrong with passing `addr` to `by`. Returns the block if it can be freed anyway.
#[cold]
#[inline(never)]
pub(super) fn report(addr: usize, by: Function, size: Option<usize>, event: Event, caller: Caller) -> Option<Block> {
    let found = find(addr);
    let seen_here = |finding| Finding { detected: Some(event), ..finding };
    let Some(block) = found.filter(|block| block.start == addr || is_off_by_array_cookie(block, addr, by)) else {
        let place = if found.is_some() { Place::Block } else { place_of(addr, Some(caller)) };
        if place == Place::Poison && excused::has_read_paint() {
            return None;
        }
        let problem = Problem::InvalidFree { by, address: addr, place };
        report::error(&seen_here(found.map_or(Finding::new(problem), |block| block.finding(problem))));
        return None;
    };
    if !block.is_live() {
        report_double_free(block, by, event);
        return None;
    }
    let problem = if block.metadata.function().releaser() != by.releaser() {
        let is_excused = block.start == addr && may_match_unseen(&block, by, event);
        (!is_excused).then_some(Problem::MismatchedFree { by })
    } else if let Some(size) = size.filter(|&size| size != block.size) {
        Some(Problem::WrongSize { by, size })
    } else {
        wrong_alignment(&block, by, None)
    };
    // A pointer that is off would have broken any other allocator too.
    if let Some(problem) = problem.filter(|_| options::get().mismatch || block.start != addr) {
        report::warning(&seen_here(block.finding(problem)));
    }
    Some(block)
}

/// Comes before the release in a `delete` that takes an alignment. The metadata has no bit to tell that
/// `delete` from the ordinary one, so the block is passed on as one from an ordinary `new`.
pub fn judge_alignment(addr: usize, by: Function, size: Option<usize>, align: usize, caller: Caller) {
    let is_meant = |block: &Block| block.start == addr && block.is_live() && block.metadata.function().releaser() == by;
    let Some(block) = find(addr).filter(is_meant) else { return };
    // The release reports a wrong size, which says more.
    if size.is_none_or(|size| size == block.size)
        && options::get().mismatch
        && let Some(problem) = wrong_alignment(&block, by, Some(align))
    {
        let detected = Some(Event { stack: stack::capture(caller), thread: thread::number() });
        report::warning(&Finding { detected, ..block.finding(problem) });
    }
    let ordinary = if by == Function::Delete { Function::New } else { Function::NewArray };
    let _ = block.metadata_word().fetch_update(Relaxed, Relaxed, |word| Some(Metadata(word).with_function(ordinary).0));
}

fn wrong_alignment(block: &Block, by: Function, claimed: Option<usize>) -> Option<Problem<'static>> {
    let allocated = block.metadata.function().is_aligned_new().then(|| match block.storage {
        Storage::Chunk(chunk) => block.start - chunk.start,
        Storage::Guarded(slot) => 1 << slot.align_bits.load(Relaxed),
    });
    // A module's private operator may pass the call on to another form.
    let is_wrong = allocated != claimed.map(|align| align.max(heap::ALIGN)) && !stack::operators::any_are_private();
    is_wrong.then_some(Problem::WrongAlignment { by, allocated, claimed })
}

/// `new[]` of a type with a destructor returns a pointer past the element count, and `delete[]`
/// steps back over it. Mixed with the other forms, the pointer is off by that much.
fn is_off_by_array_cookie(block: &Block, addr: usize, by: Function) -> bool {
    let is_cookie = |len: usize| len.is_power_of_two() && (8..=64).contains(&len);
    match (block.metadata.function().releaser(), by) {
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
    match (block.metadata.function().releaser(), by.releaser()) {
        (Function::Free, _) => stack::operators::may_have_called(block.allocated().stack),
        (_, Function::Free) => stack::operators::may_have_called(event.stack),
        _ => false,
    }
}

/// A bad free in `fast` mode, where blocks have no metadata.
#[cold]
#[inline(never)]
pub fn report_unchecked(misuse: Misuse, address: usize, by: Function, caller: Caller) {
    let problem = match misuse {
        Misuse::Freed => Problem::DoubleFree { by, address },
        Misuse::NotABlock if heap::owns(address) => Problem::InvalidFree { by, address, place: Place::Block },
        Misuse::NotABlock => Problem::InvalidFree { by, address, place: place_of(address, Some(caller)) },
    };
    let detected = Some(Event { stack: stack::capture(caller), thread: thread::number() });
    report::error(&Finding { detected, ..Finding::new(problem) });
}
