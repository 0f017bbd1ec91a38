//! Slabs: granules cut into slots of one size class, with no header on any of them.
//!
//! ```text
//! | tag | slot | slot | slot | ... not yet carved ... | tag of the next block |
//!       ^ granule                                     granule + 32 KiB - 8 ^
//! ```
//!
//! A slab is an ordinary block of the core. Its descriptor lies in the address map, and so do the
//! bitmaps of its free slots.
//!
//! - [`class`]: the size classes
//! - [`slot`]: what a free slot holds
//! - [`atomic`]: the atomics that `handoff` uses
//! - [`handoff`]: the lock-free protocols by which slots and caches pass between threads
//! - [`free_slots`]: the bitmap of a slab's free slots

mod atomic;
pub mod class;
pub mod free_slots;
pub mod handoff;
pub mod slot;

use super::address_map::entries::Descriptor;
use super::address_map::granules::{self, Granules};
use super::errors::Misuse;
use super::fits::{ALIGN, SLAB, Used};
use super::metadata;
use crate::sys::memory::PAGE;
use crate::sys::random;
use crate::sys::relaxed::RelaxedAccess;
use class::Class;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use free_slots::FreeSlots;
use handoff::{Inbox, Returnable};
use slot::Slot;

/// A granule, which may or may not be a slab.
#[derive(Clone, Copy)]
pub struct Slab {
    pub base: usize,
    pub descriptor: &'static Descriptor,
    pub leaf: &'static Granules,
}

impl Slab {
    #[inline(always)]
    pub fn holding(addr: usize) -> Option<Self> {
        let leaf = granules::granules(addr)?;
        Some(Self { base: addr & !(SLAB - 1), descriptor: leaf.descriptor(addr), leaf })
    }

    /// The granule that holds `addr`, if it is a slab.
    #[inline(always)]
    pub fn open_around(addr: usize) -> Option<Self> {
        Self::holding(addr).filter(|slab| slab.is_open())
    }

    /// The granule's number, which fits 32 bits. No slab has number 0.
    pub fn id(self) -> u32 {
        (self.base / SLAB) as u32
    }

    pub fn with_id(id: u32) -> Option<Self> {
        (id != 0).then(|| Self::holding(id as usize * SLAB))?
    }

    /// Takes over a block of the core, as a spare.
    pub fn reserve(block: Used) -> Option<Self> {
        let slab = Self::holding(block.payload)?;
        // The core may have added a rest too small to be a block.
        slab.descriptor.reserved.set(1 + ((block.size - SLAB) / ALIGN) as u8);
        Some(slab)
    }

    /// The block of the core that this granule is, if it is one.
    pub fn block(self) -> Option<Used> {
        let extra = usize::from(self.descriptor.reserved.get()).checked_sub(1)?;
        Some(Used { payload: self.base, size: SLAB + extra * ALIGN })
    }

    /// Gives up a spare.
    pub fn into_block(self) -> Option<Used> {
        self.block().inspect(|_| self.descriptor.reserved.set(0))
    }

    /// Turns a spare into a slab with nothing carved.
    pub fn open(self, class: Class, owner: usize) -> Option<()> {
        let descriptor = self.descriptor;
        if metadata::is_kept() {
            // One more, for the bytes after the last slot.
            descriptor.metadata.set(metadata::allocate((class.slots() + 1) * metadata::WORDS_PER_SLOT.get())?);
        }
        descriptor.mark.set(random::key() as usize | 1 << 63);
        descriptor.reciprocal.set(class.reciprocal());
        descriptor.class.store(class.index() as u16, Release);
        self.set_owner(owner);
        Some(())
    }

    /// Turns a slab with no used slot into a spare.
    pub fn close(self) {
        let descriptor = self.descriptor;
        descriptor.limit.set(0);
        descriptor.class.set(0);
        descriptor.carved.set(0);
        self.free_slots().clear();
        self.set_owner(0);
        let metadata = descriptor.metadata.get();
        if metadata != 0 {
            descriptor.metadata.set(0);
            metadata::release(metadata);
        }
    }

    #[inline(always)]
    pub fn owner(self) -> usize {
        self.descriptor.owner.get()
    }

    /// Acquire: the owner's cache may be new to this thread.
    pub fn published_owner(self) -> usize {
        self.descriptor.owner.load(Acquire)
    }

    pub fn set_owner(self, owner: usize) {
        self.descriptor.owner.store(owner, Release);
    }

    #[inline(always)]
    pub fn is_open(self) -> bool {
        self.descriptor.class.load(Acquire) != 0
    }

    #[inline(always)]
    pub fn class(self) -> Class {
        // SAFETY: the field is zero, or was set from a class.
        unsafe { Class::from_index(self.descriptor.class.get().into()) }
    }

    pub fn used(self) -> usize {
        self.descriptor.used.get().into()
    }

    pub fn carved(self) -> usize {
        self.descriptor.carved.get().into()
    }

    /// Whether its owner has no slot to take, unless by carving.
    #[inline(always)]
    pub fn is_full(self) -> bool {
        self.used() == self.carved()
    }

    #[inline(always)]
    pub fn free_slots(self) -> FreeSlots {
        FreeSlots { base: self.base, descriptor: self.descriptor, leaf: self.leaf }
    }

    /// The index that a slot around `addr` has or would have. At most the number of slots.
    #[inline(always)]
    pub fn index_around(self, addr: usize) -> usize {
        (addr % SLAB * self.descriptor.reciprocal.get() as usize) >> 32
    }

    /// The index of the carved slot that starts at `addr`.
    #[inline(always)]
    pub fn index_at(self, addr: usize) -> Option<usize> {
        let product = addr % SLAB * self.descriptor.reciprocal.get() as usize;
        ((product as u32) < self.descriptor.limit.get()).then_some(product >> 32)
    }

    #[inline(always)]
    pub fn metadata(self, index: usize) -> Option<&'static AtomicU64> {
        let metadata = self.descriptor.metadata.get() as *const AtomicU64;
        // SAFETY: there is a word for each slot, and memory for metadata is never unmapped.
        (!metadata.is_null()).then(|| unsafe { &*metadata.add(index) })
    }

    /// The one way from a program's pointer to a slot: it must be a slot's start, and not free.
    #[inline(always)]
    pub fn live_slot(self, addr: usize) -> Result<Slot, Misuse> {
        let slot = self.slot_at(addr).ok_or(Misuse::NotABlock)?;
        if self.is_marked(slot) { Err(Misuse::Freed) } else { Ok(slot) }
    }

    /// The carved slot that starts at `addr`, an address in this granule.
    #[inline(always)]
    pub fn slot_at(self, addr: usize) -> Option<Slot> {
        self.index_at(addr)?;
        // SAFETY: it is a slot's start, so not null. Whoever frees a block gives it to us.
        Some(unsafe { Slot::at(addr).unwrap_unchecked() })
    }

    #[inline(always)]
    pub fn is_marked(self, slot: Slot) -> bool {
        slot.mark() == self.descriptor.mark.get()
    }

    #[inline(always)]
    pub fn mark(self, slot: Slot) {
        slot.seal(self.descriptor.mark.get());
    }

    /// Fills the start of `room` with new slots, the lowest last, and returns their number. They
    /// reach to about the end of a page, so that pages are touched only when they are needed.
    pub fn carve(self, room: &[AtomicUsize]) -> usize {
        let (class, carved) = (self.class(), self.carved());
        let (size, first) = (class.size(), self.base + carved * class.size());
        let to_page_end = self.index_around(((first + size - 1) | (PAGE - 1)) - size_of::<usize>()) + 1;
        let count = (to_page_end.min(class.slots()) - carved).min(room.len());
        let mark = self.descriptor.mark.get();
        for (index, place) in room[..count].iter().rev().enumerate() {
            // SAFETY: the slot lies in our slab, and nobody has had it yet.
            let slot = unsafe { Slot::at(first + index * size).unwrap_unchecked() };
            slot.seal(mark);
            place.set(slot.addr());
        }
        self.descriptor.used.set((self.used() + count) as u16);
        self.descriptor.carved.set((carved + count) as u16);
        self.descriptor.limit.set((carved + count) as u32 * class.excess());
        count
    }
}

impl Returnable for Slab {
    fn id(self) -> u32 {
        Slab::id(self)
    }

    fn inbox(&self) -> &Inbox {
        // SAFETY: a slab with a slot in flight has an owner. Caches start with their inbox, and
        // are never freed.
        unsafe { &*(self.published_owner() as *const Inbox) }
    }

    fn returned(&self) -> &AtomicU64 {
        &self.descriptor.returned
    }

    fn returned_bits(&self) -> &[AtomicU64] {
        self.leaf.returned_slots(self.base)
    }

    fn next_in_inbox(&self) -> &AtomicU32 {
        &self.descriptor.next_in_inbox
    }
}
