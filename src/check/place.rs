//! Says what an address is.

use super::block::find;
use super::enabled::is_on;
use super::pattern;
use crate::heap;
use crate::stack::{self, StackPart, threads};
use crate::sys::entry::Caller;
use crate::sys::loader;
use crate::sys::proc::maps;
use heapward_wire::finding::Place;

/// The kernel maps nothing below this unless it is told to.
const NULL_REACH: usize = 64 << 10;
/// Allows for an offset, and for an `int` that was stored over the pointer's low half.
const PATTERN_REACH: usize = 1 << 32;

/// Which of our patterns `value` was computed from, if any. A packed pointer sees it rotated.
pub(super) fn pattern_in(value: usize) -> Option<Place> {
    let is_near = |word: u64| (0..8).any(|bytes| value.abs_diff(word.rotate_left(8 * bytes) as usize) < PATTERN_REACH);
    match is_on() && !crate::sys::instruction::is_canonical(value) {
        true if pattern::recognizable_fill().is_some_and(is_near) => Some(Place::Uninitialized),
        true if pattern::recognizable_poison().is_some_and(is_near) => Some(Place::Poison),
        _ => None,
    }
}

/// Works for any value, in any mode. With a `caller`, dead stack is told from live.
#[cold]
pub fn place_of(addr: usize, caller: Option<Caller>) -> Place {
    let is_dead =
        |caller| stack::frame_holding(caller, addr) == Some(StackPart::Dead) && stack::reaches_thread_base(caller);
    if let Some(place) = pattern_in(addr) {
        place
    } else if addr < NULL_REACH {
        Place::Null
    } else if caller.is_some_and(is_dead) {
        Place::DeadStack
    } else if heap::owns(addr) {
        let is_in_block = is_on() && find(addr).is_some();
        if is_in_block { Place::Block } else { Place::FreeHeap }
    } else {
        outside_the_heap(addr)
    }
}

fn outside_the_heap(addr: usize) -> Place {
    let mapped = maps::find(addr, |mapping| {
        if mapping.readable && !mapping.writable {
            Place::ReadOnly
        } else if mapping.name == b"[stack]" {
            Place::Stack { thread: 1 }
        } else {
            Place::Mapped
        }
    });
    let place = mapped.map_or(Place::Unknown, |found| found.unwrap_or(Place::Unmapped));
    match place {
        Place::Mapped | Place::Unknown => match threads::owner_of(addr) {
            Some(thread) => Place::Stack { thread },
            None if loader::find(addr).is_some() => Place::Global,
            None => place,
        },
        _ => place,
    }
}
