//! How many bytes a call may touch from an address on. This is on the path of every `memcpy`.

use super::frames;
use super::limit::UNLIMITED;
use crate::check::block;
use crate::check::metadata::{MIN_LEAD, Metadata};
use crate::check::{annotations, recent};
use crate::heap::{self, Chunk};
use crate::sys::entry::Caller;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::finding::Access;

/// Only an address this near the stack pointer is worth the test for this thread's stack.
const NEAR_FRAMES: usize = 1 << 20;

/// A lower bound that takes no call to find. Less than a call needs means only a closer look.
#[inline(always)]
pub fn at_least(access: Access, addr: usize, caller: Caller) -> usize {
    match Chunk::slot_holding(addr) {
        Some(slot) => in_ordinary_slot(slot, addr),
        None if is_near_frames(addr, caller) && frames::is_watched(addr) => frames::known_room(access, addr, caller),
        None => recent::least_room(addr).unwrap_or(0),
    }
}

#[inline(always)]
pub fn is_near_frames(addr: usize, caller: Caller) -> bool {
    addr.wrapping_sub(caller.stack_pointer()) < NEAR_FRAMES
}

/// [`at_least`] for an address that is not near the frames.
#[inline(always)]
pub fn at_least_elsewhere(addr: usize) -> usize {
    Chunk::slot_holding(addr).map_or_else(|| recent::least_room(addr).unwrap_or(0), |slot| in_ordinary_slot(slot, addr))
}

/// Blocks with extra alignment are rare, and count as having no room here.
#[inline(always)]
fn in_ordinary_slot(slot: Chunk, addr: usize) -> usize {
    let (size, offset) =
        (Metadata(slot.metadata.load(Relaxed)).ordinary_live_size(), addr.wrapping_sub(slot.start + MIN_LEAD));
    (size.max(0) as usize).saturating_sub(offset)
}

/// Exact in the heap, and a lower bound on this thread's stack. Memory that the program has closed
/// may be overlooked if it is far beyond the `wanted` bytes.
pub fn look_up(access: Access, addr: usize, wanted: usize, caller: Caller) -> usize {
    frames::watch();
    if frames::is_watched(addr) {
        return frames::known_room(access, addr, caller);
    }
    match Chunk::slot_holding(addr).map(|slot| in_ordinary_slot(slot, addr)) {
        Some(room @ 1..) => room,
        None if recent::is_outside_heap(addr) => UNLIMITED,
        _ => by_the_map(addr, wanted),
    }
}

#[inline(never)]
fn by_the_map(addr: usize, wanted: usize) -> usize {
    let room = match block::find(addr) {
        Some(block) if block.is_live() && (block.start..block.end()).contains(&addr) => {
            if !block.is_in_slot() && annotations::may_cache(addr) {
                recent::found_in(addr, &(block.start..block.end()));
            }
            block.end() - addr
        }
        None if !heap::owns(addr) => {
            if annotations::may_cache(addr) {
                recent::found_outside_heap(addr);
            }
            UNLIMITED
        }
        _ => 0,
    };
    annotations::narrow(addr, room, wanted)
}
