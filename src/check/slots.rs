//! The checker's hot paths: a correct call on an unguarded small block. Each either does the whole
//! job or changes nothing, and leaves the rest to `calls`.

use super::block::{Block, Home};
use super::calls::{self, Request, event_at};
use super::quarantine::Quarantine;
use super::record::{Extent, MIN_LEAD, Record, State};
use super::{guard, resize};
use crate::heap::{self, ALIGN, Cache, Chunk, SMALL_MAX};
use crate::report::Event;
use crate::sys::entry::Caller;
use crate::sys::relaxed::Plain;
use crate::sys::{bytes, cpu};
use core::sync::atomic::{Ordering::Release, compiler_fence};
use heapward_wire::finding::Function;

/// `align` must be a power of two.
#[inline(always)]
pub fn allocate(size: usize, align: usize, function: Function, caller: Caller) -> Option<usize> {
    let event = event_at(caller);
    let start = heap::with_own_cache(
        #[inline(always)]
        |cache| {
            if align <= ALIGN { try_place(cache, size, function, event) } else { None }
        },
    );
    start.or_else(|| calls::allocate(size, align, function, event))
}

#[inline(always)]
fn try_place(cache: &Cache, size: usize, function: Function, event: Event) -> Option<usize> {
    if size >= SMALL_MAX - MIN_LEAD || !guard::passes_over(event.stack, &Quarantine::existing(cache)?.until_credit) {
        return None;
    }
    let room = heap::try_allocate_chunk(cache, MIN_LEAD + size + 1)?;
    Some(calls::publish(room, MIN_LEAD, Request::new(size, ALIGN, function, event)))
}

/// Starts the cache misses that a free will take, so that they overlap the capture of its stack.
#[inline(always)]
fn look_up(addr: usize) -> Option<Chunk> {
    let room = Chunk::slot_at(addr.wrapping_sub(MIN_LEAD))?;
    [room.metadata.as_ptr() as usize, room.start, room.start + room.len - 1].into_iter().for_each(cpu::prefetch);
    Some(room)
}

/// The block in `room`, if there is nothing to say about passing it to `by`.
#[inline(always)]
fn sound_block(room: Chunk, by: Function, size: Option<usize>) -> Option<Block> {
    let record = Record(room.metadata.get());
    let block =
        Block { start: room.start + MIN_LEAD, size: Extent::of_slot(record).size, record, home: Home::Chunk(room) };
    let sound = record.plain_live_size() >= 0
        && record.may_be_released_by(by)
        && size.is_none_or(|size| size == block.size)
        && block.canaries_are_intact();
    sound.then_some(block)
}

/// There is no atomic exchange, which would wait for every pending cache miss. Two threads that
/// free a block within a few cycles of each other are found out when it leaves the quarantine.
#[inline(always)]
fn retire(cache: &Cache, quarantine: &Quarantine, block: Block, by: Function, event: Event) {
    block.metadata().set(block.record.with_state(State::Freed).0);
    // A thread that verifies the heap must not see the poison before the state.
    compiler_fence(Release);
    block.set_release(Record::new(State::Freed, by, event));
    quarantine.admit(cache, block);
}

#[inline(always)]
pub fn release(addr: usize, by: Function, size: Option<usize>, caller: Caller) {
    let room = look_up(addr);
    let event = event_at(caller);
    let done = heap::with_own_cache(
        #[inline(always)]
        |cache| {
            retire(cache, Quarantine::existing(cache)?, sound_block(room?, by, size)?, by, event);
            Some(())
        },
    );
    if done.is_none() {
        calls::release(addr, by, size, event, caller);
    }
}

/// `size` must not be zero. On failure the block is as it was.
pub fn reallocate(addr: usize, size: usize, by: Function, caller: Caller) -> Option<usize> {
    let room = look_up(addr);
    let event = event_at(caller);
    let moved = heap::with_own_cache(|cache| {
        let (quarantine, old) = (Quarantine::existing(cache)?, sound_block(room?, by, None)?);
        let start = try_place(cache, size, by, event)?;
        // SAFETY: both blocks are live, distinct, and at least this long.
        unsafe { bytes::copy(start, old.start, size.min(old.size)) };
        retire(cache, quarantine, old, by, event);
        Some(start)
    });
    moved.or_else(|| resize::reallocate(addr, size, by, event, caller))
}
