//! How many bytes a call may touch from an address on. This is on the path of every `memcpy`.

use super::{frames, recent};
use crate::check;
use crate::check::record::{Extent, MIN_LEAD, Record, State};
use crate::heap::{self, Room};
use crate::sys::entry::Caller;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::finding::Access;

/// The room at an address of which we know nothing: a global, or the program's own mapping.
pub const UNLIMITED: usize = usize::MAX;

/// Only an address this near the stack pointer is worth the test for this thread's stack.
const NEAR_FRAMES: usize = 1 << 20;

/// A lower bound that takes no call to find. Less than a call needs means only a closer look.
#[inline(always)]
pub fn at_least(access: Access, addr: usize, caller: Caller) -> usize {
    if addr.wrapping_sub(caller.stack_pointer()) < NEAR_FRAMES && frames::is_watched(addr) {
        return frames::known_room(access, addr, caller);
    }
    match Room::slot_holding(addr) {
        Some(slot) => in_plain_slot(slot, addr),
        None => recent::least_room(addr).unwrap_or(0),
    }
}

/// Blocks with extra alignment are rare, and count as having no room here.
#[inline(always)]
fn in_plain_slot(slot: Room, addr: usize) -> usize {
    let record = Record(slot.note.load(Relaxed));
    let extent = Extent::of_slot(record);
    if record != record.with_state(State::Live) || extent.lead != MIN_LEAD {
        return 0;
    }
    extent.size.saturating_sub(addr.wrapping_sub(slot.start + MIN_LEAD))
}

/// Exact in the heap, and a lower bound on this thread's stack.
pub fn look_up(access: Access, addr: usize, caller: Caller) -> usize {
    frames::watch();
    if frames::is_watched(addr) {
        return frames::known_room(access, addr, caller);
    }
    match Room::slot_holding(addr) {
        Some(_) => check::room(addr).unwrap_or(0),
        None if recent::is_outside_heap(addr) => UNLIMITED,
        None => outside_slots(addr),
    }
}

#[inline(never)]
fn outside_slots(addr: usize) -> usize {
    match check::find(addr) {
        Some(block) if block.is_live() && (block.start..block.end()).contains(&addr) => {
            recent::found_in(addr, &(block.start..block.end()));
            block.end() - addr
        }
        None if !heap::owns(addr) => {
            recent::found_outside_heap(addr);
            UNLIMITED
        }
        _ => 0,
    }
}
