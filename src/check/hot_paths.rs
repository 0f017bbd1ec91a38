//! The checker's hot paths: a correct call on an unguarded small block. Each either does the whole
//! job or changes nothing, and leaves the rest to `slow_paths`.

use super::block::{Block, Storage};
use super::metadata::{Extent, MIN_LEAD, Metadata, State};
use super::quarantine::Quarantine;
use super::request::Request;
use super::slow_paths::{self, event_at};
use super::{guard, paint, pattern, resize};
use crate::heap::{self, ALIGN, Cache, Chunk, SMALL_MAX};
use crate::report::Event;
use crate::sys::entry::Caller;
use crate::sys::relaxed::RelaxedAccess;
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
    start.or_else(|| slow_paths::allocate(size, align, function, event))
}

#[inline(always)]
fn try_place(cache: &Cache, size: usize, function: Function, event: Event) -> Option<usize> {
    let len = size.wrapping_add(MIN_LEAD + pattern::least_rear());
    if size.max(len) > SMALL_MAX || !guard::passes_over(event.stack, &Quarantine::existing(cache)?.until_credit) {
        return None;
    }
    let chunk = heap::try_allocate_chunk(cache, len)?;
    Some(slow_paths::publish(chunk, MIN_LEAD, Request::new(size, ALIGN, function, event)))
}

/// Starts the cache misses that a free will take, so that they overlap the capture of its stack.
#[inline(always)]
fn look_up(addr: usize) -> Option<Chunk> {
    let chunk = Chunk::slot_at(addr.wrapping_sub(MIN_LEAD))?;
    [chunk.metadata.as_ptr() as usize, chunk.start, chunk.start + chunk.len - 1].into_iter().for_each(cpu::prefetch);
    Some(chunk)
}

/// The block in `chunk`, if there is nothing to say about passing it to `by`.
#[inline(always)]
fn sound_block(chunk: Chunk, by: Function, size: Option<usize>) -> Option<Block> {
    let metadata = Metadata(chunk.metadata.get());
    let block = Block {
        start: chunk.start + MIN_LEAD,
        size: Extent::of_slot(metadata).size,
        metadata,
        storage: Storage::Chunk(chunk),
    };
    let sound = metadata.ordinary_live_size() >= 0
        && metadata.may_be_released_by(by)
        && size.is_none_or(|size| size == block.size)
        && paint::canaries_are_intact(&block);
    sound.then_some(block)
}

/// There is no atomic exchange, which would wait for every pending cache miss. Two threads that
/// free a block within a few cycles of each other are found out when it leaves the quarantine.
#[inline(always)]
fn retire(cache: &Cache, quarantine: &Quarantine, block: Block, by: Function, event: Event) {
    block.metadata_word().set(block.metadata.with_state(State::Freed).0);
    // A thread that verifies the heap must not see the poison before the state.
    compiler_fence(Release);
    quarantine.admit(cache, block, Metadata::new(State::Freed, by, event));
}

#[inline(always)]
pub fn release(addr: usize, by: Function, size: Option<usize>, caller: Caller) {
    let chunk = look_up(addr);
    let event = event_at(caller);
    let done = heap::with_own_cache(
        #[inline(always)]
        |cache| {
            retire(cache, Quarantine::existing(cache)?, sound_block(chunk?, by, size)?, by, event);
            Some(())
        },
    );
    if done.is_none() {
        slow_paths::release(addr, by, size, event, caller);
    }
}

/// `size` must not be zero. On failure the block is as it was.
pub fn reallocate(addr: usize, size: usize, by: Function, caller: Caller) -> Option<usize> {
    let chunk = look_up(addr);
    let event = event_at(caller);
    let moved = heap::with_own_cache(|cache| {
        let (quarantine, old) = (Quarantine::existing(cache)?, sound_block(chunk?, by, None)?);
        let start = try_place(cache, size, by, event)?;
        // SAFETY: both blocks are live, distinct, and at least this long.
        unsafe { bytes::copy(start, old.start, size.min(old.size)) };
        retire(cache, quarantine, old, by, event);
        Some(start)
    });
    moved.or_else(|| resize::reallocate(addr, size, by, event, caller))
}
