//! Allocating and freeing checked blocks, in every case.

use super::block::{Block, Home, PAINTED, REAR_CANARY, find, find_by_start};
use super::bounds::recent;
use super::guard;
use super::misuse;
use super::paint::Contents;
use super::quarantine::{self, Quarantine};
use super::record::{Extent, MIN_LEAD, Record, State};
use super::{NEW_BLOCK_BITS, NewBlockBits};
use crate::heap::{self, Cache, Chunk, Holder, SMALL_MAX};
use crate::report::Event;
use crate::stack;
use crate::sys::entry::Caller;
use crate::sys::relaxed::Plain;
use crate::sys::thread;
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::compiler_fence;
use heapward_wire::finding::{Function, Moment};

#[derive(Clone, Copy)]
pub(super) struct Request {
    pub size: usize,
    pub align: usize,
    pub contents: Contents,
    /// The new block's record, without its extent.
    pub record: Record,
    /// Bytes to leave for growth in place.
    pub slack: usize,
}

#[inline(always)]
pub(super) fn event_at(caller: Caller) -> Event {
    Event { stack: stack::capture(caller), thread: thread::number() }
}

impl Request {
    #[inline(always)]
    pub fn new(size: usize, align: usize, function: Function, event: Event) -> Self {
        let scan_bits = NewBlockBits::get() as u8 | NEW_BLOCK_BITS.get();
        let record = Record(Record::new(State::Live, function, event).0 | u64::from(scan_bits));
        let contents = if function == Function::Calloc { Contents::Zeros } else { Contents::Fill };
        Self { size, align, contents, record, slack: 0 }
    }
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
    place_in_any_room(cache, quarantine, request)
}

fn place_in_any_room(cache: &Cache, quarantine: &Quarantine, request: Request) -> Option<usize> {
    let lead = request.align.max(MIN_LEAD);
    let least = lead.checked_add(request.size)?.checked_add(request.slack)?;
    let is_small = least < SMALL_MAX;
    let len = least.checked_add(if is_small { 1 } else { REAR_CANARY / 2 })?;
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
        Holder::Chunk(room) => Some(publish(room, lead, request)),
        Holder::Pool(_) => None,
    }
}

#[inline(always)]
pub(super) fn publish(room: Chunk, lead: usize, request: Request) -> usize {
    let extent = Extent { lead, size: request.size };
    let mut record = request.record;
    // The old record may promise poison, which is about to be painted over.
    room.metadata.set(0);
    compiler_fence(Release);
    match room.second_metadata {
        Some(note) => note.set(extent.in_second_metadata()),
        None => record.0 |= extent.in_slot(),
    }
    let block = Block { start: room.start + lead, size: request.size, record, home: Home::Chunk(room) };
    block.paint_new(request.contents);
    // Release: whoever sees the block live sees its canaries.
    room.metadata.store(record.0, Release);
    if room.second_metadata.is_some() {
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
                && block.record.may_be_released_by(by)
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
    let before = Record(block.metadata().swap(block.record.with_state(State::Freed).0, Relaxed));
    if before.state() != State::Live {
        return misuse::report_double_free(Block { record: before, ..block }, by, event);
    }
    let [front, rear] = block.canaries();
    heap::attributes::restore_around(block.start..block.end(), front.start..rear.end);
    if !block.canaries_are_intact() {
        block.report_damage(Moment::Release(by), Some(event), true);
    }
    block.set_release(Record::new(State::Freed, by, event));
    if !matches!(block.home, Home::Chunk(room) if room.second_metadata.is_none()) {
        recent::freed(block.start..block.end());
    }
    match (block.home, Quarantine::of(cache)) {
        (Home::Guarded(slot), _) => guard::release(slot),
        (Home::Chunk(_), Some(quarantine)) => quarantine.admit(cache, block),
        (Home::Chunk(_), None) => quarantine::release_room(cache, block),
    }
}

/// Frees a block that a scan found lost.
pub fn release_lost(block: Block) {
    let event = Event { stack: stack::StackId::NONE, thread: thread::number() };
    heap::with_cache(|cache| retire(cache, block, block.record.function().releaser(), event));
}

/// Marks a block as freed, and leaves its memory unused for good. It takes no lock.
pub fn abandon(addr: usize) {
    if let Some(block) = find(addr).filter(|block| block.is_live() && block.start == addr) {
        block.metadata().set(block.record.with_state(State::Freed).0);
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
