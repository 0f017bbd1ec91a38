//! Allocating and freeing checked blocks, in every case.

use super::block::{Block, PAINTED, REAR_CANARY, Storage, find, find_by_start};
use super::guard;
use super::metadata::{Extent, MIN_LEAD, Metadata, State};
use super::misuse;
use super::paint::{self, Contents};
use super::quarantine::{self, Quarantine};
use super::request::Request;
use super::{annotations, damage, pattern, recent};
use crate::heap::{self, Cache, Chunk, Holder, SMALL_MAX};
use crate::report::Event;
use crate::stack;
use crate::sys::entry::Caller;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::thread;
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::compiler_fence;
use heapward_wire::finding::{Function, Moment};

#[inline(always)]
pub(super) fn event_at(caller: Caller) -> Event {
    Event { stack: stack::capture(caller), thread: thread::number() }
}

#[inline(never)]
pub(super) fn allocate(size: usize, align: usize, function: Function, event: Event) -> Option<usize> {
    heap::with_cache(|cache| place(cache, Request::new(size, align, function, event), event))?
}

pub(super) fn place(cache: &Cache, request: Request, event: Event) -> Option<usize> {
    let quarantine = Quarantine::of(cache)?;
    if guard::is_wanted(&request, event.stack, &quarantine.until_credit)
        && let Some(start) = guard::allocate(request)
    {
        heap::upkeep_on_miss(cache);
        return Some(start);
    }
    place_in_any_chunk(cache, quarantine, request)
}

fn place_in_any_chunk(cache: &Cache, quarantine: &Quarantine, request: Request) -> Option<usize> {
    let lead = request.align.max(MIN_LEAD);
    let least = lead.checked_add(request.size)?.checked_add(request.slack)?;
    let is_small = least <= SMALL_MAX - pattern::least_rear();
    let len = least.checked_add(if is_small { pattern::least_rear() } else { REAR_CANARY / 2 })?;
    // What fill does not reach must not hold old pointers, which would hide leaks.
    let zeroed = !is_small && request.contents == Contents::Zeros || request.size > PAINTED;
    let take = || {
        if zeroed { heap::allocate_zeroed(cache, len, lead) } else { heap::allocate(cache, len, lead) }
    };
    let start = take().or_else(|| {
        quarantine.drain(cache);
        guard::give_back_large();
        take()
    })?;
    match Chunk::medium_at(start).map(Holder::Chunk).or_else(|| heap::holder(start))? {
        Holder::Chunk(chunk) => Some(publish(chunk, lead, request)),
        Holder::Pool(_) => None,
    }
}

#[inline(always)]
pub(super) fn publish(chunk: Chunk, lead: usize, request: Request) -> usize {
    let extent = Extent { lead, size: request.size };
    let mut metadata = request.metadata;
    // The old metadata may promise poison, which is about to be painted over.
    chunk.metadata.set(0);
    compiler_fence(Release);
    match chunk.second_metadata {
        Some(word) => word.set(extent.in_second_metadata()),
        None => metadata.0 |= extent.in_slot(),
    }
    let block = Block { start: chunk.start + lead, size: request.size, metadata, storage: Storage::Chunk(chunk) };
    paint::new_block(&block, request.contents);
    // Release: whoever sees the block live sees its canaries.
    chunk.metadata.store(metadata.0, Release);
    if chunk.second_metadata.is_some() {
        recent::allocated(block.start..block.end());
    }
    block.start
}

/// The live block that the program passed to `by`, or `None` after a report.
#[inline(always)]
pub(super) fn identify(addr: usize, by: Function, size: Option<usize>, event: Event, caller: Caller) -> Option<Block> {
    match find_by_start(addr) {
        Some(block)
            if block.start == addr
                && block.is_live()
                && block.metadata.may_be_released_by(by)
                && size.is_none_or(|size| size == block.size) =>
        {
            Some(block)
        }
        _ => misuse::report(addr, by, size, event, caller),
    }
}

#[inline(never)]
pub(super) fn release(addr: usize, by: Function, size: Option<usize>, event: Event, caller: Caller) {
    if let Some(block) = identify(addr, by, size, event, caller) {
        heap::with_cache(|cache| retire(cache, block, by, event));
    }
}

pub(super) fn retire(cache: &Cache, block: Block, by: Function, event: Event) {
    // An exchange, so that of two threads that free a block at once, only one goes on.
    let before = Metadata(block.metadata_word().swap(block.metadata.with_state(State::Freed).0, Relaxed));
    if before.state() != State::Live {
        return misuse::report_double_free(Block { metadata: before, ..block }, by, event);
    }
    if annotations::is_active() {
        annotations::before_release(block.start..block.end());
    }
    let [front, rear] = block.canaries();
    heap::attributes::restore_around(block.start..block.end(), front.start..rear.end);
    if !paint::canaries_are_intact(&block) {
        damage::report(block, Moment::Release(by), Some(event), true);
    }
    let release = Metadata::new(State::Freed, by, event);
    if !matches!(block.storage, Storage::Chunk(chunk) if chunk.second_metadata.is_none()) {
        recent::freed(block.start..block.end());
    }
    match (block.storage, Quarantine::of(cache)) {
        (Storage::Guarded(slot), _) => {
            block.set_release(release);
            guard::release(slot);
        }
        (Storage::Chunk(_), Some(quarantine)) => quarantine.admit(cache, block, release),
        (Storage::Chunk(_), None) => quarantine::release_chunk(cache, block),
    }
}

/// Frees a block that a scan found lost.
pub fn release_lost(block: Block) {
    let event = Event { stack: stack::StackId::NONE, thread: thread::number() };
    heap::with_cache(|cache| retire(cache, block, block.metadata.function().releaser(), event));
}

/// Marks a block as freed, and leaves its memory unused for good. It takes no lock.
pub fn abandon(addr: usize) {
    if let Some(block) = find(addr).filter(|block| block.is_live() && block.start == addr) {
        block.metadata_word().set(block.metadata.with_state(State::Freed).0);
    }
}

/// What `malloc_usable_size` says: the size asked for, since the canary follows at once.
pub fn usable_size(addr: usize) -> usize {
    find(addr).filter(|block| block.is_live() && block.start == addr).map_or(0, |block| block.size)
}

/// Empties this thread's quarantine, so that a trim can give its memory back.
pub fn drain_quarantine(cache: &Cache) {
    if let Some(quarantine) = Quarantine::existing(cache) {
        quarantine.drain(cache);
    }
}
