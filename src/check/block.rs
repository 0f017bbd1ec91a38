//! A checked block, as its metadata describes it.
//!
//! ```text
//! in a chunk | (lead) | canary | size bytes | canary | (slack) |
//! guarded    | guard page | canary | size bytes | canary | guard page |
//! ```

use super::guard_pool::GuardSlot;
use super::metadata::{Extent, MIN_LEAD, Metadata, State};
use super::{pattern, ring};
use crate::heap::{self, Chunk, Holder};
use crate::report::{Event, Finding};
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::unit::UNIT;
use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use core::sync::atomic::{AtomicU8, AtomicU64};
use heapward_wire::finding::{BlockInfo, Function, Problem};

/// The most canary bytes after a block in a chunk. Slots have at least `pattern::least_rear`; larger
/// chunks at least half of this, which keeps a short overrun away from the next boundary tag.
pub const REAR_CANARY: usize = 64;
/// Fill and poison stop here: a larger block may be mostly untouched, and should stay so.
pub const PAINTED: usize = 64 << 10;
/// The one value of the metadata's lowest three bits that the leak scan does not use.
pub const BEING_VERIFIED: u8 = 0b111;

/// Where a block lies.
#[derive(Clone, Copy)]
pub(super) enum Storage {
    Chunk(Chunk),
    Guarded(&'static GuardSlot),
}

#[derive(Clone, Copy)]
pub struct Block {
    pub start: usize,
    pub size: usize,
    /// As it was when the block was looked up.
    pub(super) metadata: Metadata,
    pub(super) storage: Storage,
}

/// The live or freed block whose chunk or guard pages hold `addr`. Lock-free, for any value.
#[inline]
pub fn find(addr: usize) -> Option<Block> {
    match Chunk::slot_holding(addr) {
        Some(chunk) => Block::in_chunk(chunk),
        None => find_large(addr),
    }
}

/// [`find`], for an address that is likely to be a block's start.
#[inline(always)]
pub(super) fn find_by_start(addr: usize) -> Option<Block> {
    Chunk::medium_at(addr.wrapping_sub(MIN_LEAD)).map_or_else(|| find(addr), Block::in_chunk)
}

#[inline(never)]
fn find_large(addr: usize) -> Option<Block> {
    match heap::holder(addr)? {
        Holder::Chunk(chunk) => Block::in_chunk(chunk),
        Holder::Pool(mapping) => Block::in_guard_slot(GuardSlot::holding(mapping, addr)?),
    }
}

/// How many bytes of a live block there are from `addr` on: zero elsewhere in the heap, and `None`
/// outside it.
#[inline(always)]
pub fn room(addr: usize) -> Option<usize> {
    match Chunk::slot_holding(addr) {
        Some(chunk) => Some(Block::in_chunk(chunk).map_or(0, |block| block.left_from(addr))),
        None => heap::owns(addr).then(|| find_large(addr).map_or(0, |block| block.left_from(addr))),
    }
}

/// Whole units, up to the one that holds the first canary byte.
#[inline(always)]
pub(super) fn poisoned_len(size: usize) -> usize {
    (size | (UNIT - 1)).min(PAINTED - 1) + 1
}

impl Block {
    #[inline(always)]
    pub(super) fn in_chunk(chunk: Chunk) -> Option<Self> {
        let metadata = Metadata(chunk.metadata.load(Acquire));
        let extent =
            chunk.second_metadata.map_or(Extent::of_slot(metadata), |word| Extent::of_second_metadata(word.get()));
        // A larger chunk's metadata may be that of an earlier block that started in the same KiB.
        let fits = chunk.second_metadata.is_none() || extent.lead + extent.size < chunk.len;
        (metadata.state() != State::Empty && fits).then_some(Self {
            start: chunk.start + extent.lead,
            size: extent.size,
            metadata,
            storage: Storage::Chunk(chunk),
        })
    }

    pub(super) fn in_guard_slot(slot: &'static GuardSlot) -> Option<Self> {
        let metadata = Metadata(slot.metadata.load(Acquire));
        let bytes = slot.block();
        (metadata.state() != State::Empty).then_some(Self {
            start: bytes.start,
            size: bytes.len(),
            metadata,
            storage: Storage::Guarded(slot),
        })
    }

    #[inline(always)]
    pub(super) fn left_from(&self, addr: usize) -> usize {
        if self.is_live() { self.size.saturating_sub(addr.wrapping_sub(self.start)) } else { 0 }
    }

    #[inline(always)]
    pub(super) fn metadata_word(&self) -> &'static AtomicU64 {
        match self.storage {
            Storage::Chunk(chunk) => chunk.metadata,
            Storage::Guarded(slot) => &slot.metadata,
        }
    }

    #[inline(always)]
    pub fn end(&self) -> usize {
        self.start + self.size
    }

    #[inline(always)]
    pub fn is_live(&self) -> bool {
        self.metadata.state() == State::Live
    }

    #[inline(always)]
    pub(super) fn is_in_slot(&self) -> bool {
        matches!(self.storage, Storage::Chunk(chunk) if chunk.second_metadata.is_none())
    }

    /// The program has said something of a part of the block.
    pub(super) fn note_annotation(&self) {
        if self.is_in_slot() && self.metadata.annotated() != self.metadata {
            let _ = self.metadata_word().fetch_update(Relaxed, Relaxed, |word| Some(Metadata(word).annotated().0));
        }
    }

    pub fn is_guarded(&self) -> bool {
        matches!(self.storage, Storage::Guarded(_))
    }

    /// The canaries before and after the block.
    #[inline(always)]
    pub(super) fn canaries(&self) -> [Range<usize>; 2] {
        let around = match self.storage {
            Storage::Chunk(chunk) => self.start - MIN_LEAD..(chunk.start + chunk.len).min(self.end() + REAR_CANARY),
            Storage::Guarded(slot) => slot.open_pages(),
        };
        [around.start..self.start, self.end()..around.end]
    }

    #[inline(always)]
    pub(super) fn canary_word(&self) -> u64 {
        pattern::canary_word(self.metadata_word().as_ptr() as usize / size_of::<u64>() + self.metadata.stack_bits())
    }

    /// What is poisoned while the block is in quarantine.
    #[inline(always)]
    pub(super) fn poisoned(&self) -> Range<usize> {
        self.start..self.start + poisoned_len(self.size)
    }

    /// Who freed a block in a chunk is written in place of its front canary, with a check word. Probes
    /// need that canary, and then it is kept in the quarantine's ring instead.
    #[inline(always)]
    pub(super) fn set_release(&self, release: Metadata) {
        match self.storage {
            // SAFETY: the words lie in the chunk of a block that the program has given up.
            Storage::Chunk(_) => unsafe { self.release_words().write([release.0, release.0 ^ self.release_key()]) },
            Storage::Guarded(slot) => slot.release.set(release.0),
        }
    }

    #[inline(always)]
    fn release_words(&self) -> *mut [u64; 2] {
        (self.start - MIN_LEAD) as *mut [u64; 2]
    }

    #[inline(always)]
    fn release_key(&self) -> u64 {
        pattern::fill_word() ^ self.start as u64
    }

    fn release(&self) -> Option<Metadata> {
        match self.storage {
            _ if self.is_live() => None,
            Storage::Guarded(slot) => Some(Metadata(slot.release.get())),
            Storage::Chunk(_) if pattern::is_for_probes() => ring::release_of(self.start),
            Storage::Chunk(_) => {
                // SAFETY: the chunk was in the address map a moment ago, so it is mapped.
                let [release, check] = unsafe { self.release_words().read_volatile() };
                (release ^ check == self.release_key()).then_some(Metadata(release))
            }
        }
    }

    /// Whether nothing has been written just before this freed block in a chunk.
    pub(super) fn front_is_intact(&self) -> bool {
        if pattern::is_for_probes() {
            // SAFETY: as in `release`.
            unsafe { pattern::is_intact(self.start - MIN_LEAD..self.start, self.canary_word()) }
        } else {
            self.release().is_some()
        }
    }

    #[inline]
    pub fn allocated(&self) -> Event {
        self.metadata.event()
    }

    /// `None` also for a block that has left the quarantine.
    pub fn freed(&self) -> Option<Event> {
        self.release().map(Metadata::event)
    }

    pub fn info(&self) -> BlockInfo {
        let allocated_by = self.metadata.function();
        let freed_by: Option<Function> =
            (!self.is_live()).then(|| self.release().map_or(allocated_by.releaser(), Metadata::function));
        BlockInfo { start: self.start, size: self.size, allocated_by, freed_by }
    }

    pub fn finding<'a>(&self, problem: Problem<'a>) -> Finding<'a> {
        Finding {
            block: Some(self.info()),
            allocated: Some(self.allocated()),
            freed: self.freed(),
            ..Finding::new(problem)
        }
    }

    /// Whether `test` is true of the block as it was looked up, and not of a later one in its
    /// place. Other threads reuse slots during a pause, often with equal metadata, but no new
    /// metadata has the verdict that marks this one meanwhile. The heap must be paused.
    #[cold]
    pub(super) fn confirms(&self, test: impl FnOnce() -> bool) -> bool {
        let (word, marked) = (self.metadata_word(), self.metadata.0 | u64::from(BEING_VERIFIED));
        // Both exchanges are full barriers, so `test` reads between them.
        if word.compare_exchange(self.metadata.0, marked, SeqCst, Relaxed).is_err() {
            return false;
        }
        let holds = test();
        word.compare_exchange(marked, self.metadata.0, SeqCst, Relaxed).is_ok() && holds
    }

    #[inline(always)]
    fn scan_byte(&self) -> &'static AtomicU8 {
        // SAFETY: the metadata's low byte. On x86-64 a store to it cannot undo one to the rest.
        unsafe { AtomicU8::from_ptr(self.metadata_word().as_ptr().cast()) }
    }

    #[inline(always)]
    pub fn scan_bits(&self) -> u8 {
        self.scan_byte().get()
    }

    #[inline(always)]
    pub fn set_scan_bits(&self, bits: u8) {
        self.scan_byte().set(bits);
    }
}
