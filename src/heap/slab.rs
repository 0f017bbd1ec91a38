//! Slabs: granules cut into slots of one class, with no header on any of them.
//!
//! ```text
//! | tag | slot | slot | slot | ... not yet carved ... | tag of the next block |
//!       ^ granule                                     granule + 32 KiB - 8 ^
//! ```
//!
//! A slab is an ordinary block of the core. Its descriptor lies in the address map.

use super::class::Class;
use super::fits::{ALIGN, SLAB, Used};
use super::handoff::{Inbox, Returnable};
use super::slot::Slot;
use super::{Misuse, map, notes};
use crate::sys::memory::PAGE;
use crate::sys::random;
use crate::sys::relaxed::Plain;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize};

/// Only the owner writes these, except for `returned` and `next_in_inbox`.
#[repr(C, align(64))]
pub struct Descriptor {
    /// The address of the owning cache, which is also that of its inbox. Zero if this is no slab.
    owner: AtomicUsize,
    /// New for each life of the slab, so that a stale copy in a live block means nothing.
    mark: AtomicUsize,
    reciprocal: AtomicU32,
    /// The number of carved slots times the class's excess. Zero if this is no slab.
    limit: AtomicU32,
    /// The first slot of the slab's own free list.
    free: AtomicUsize,
    /// Carved slots that are not on that list.
    used: AtomicU16,
    class: AtomicU8,
    /// Not zero if the granule is a block of the core, open or spare. See `block`.
    reserved: AtomicU8,
    next_in_inbox: AtomicU32,
    returned: AtomicU64,
    /// Neighbours in the owner's queue of slabs that have free slots.
    pub previous: AtomicU32,
    pub next: AtomicU32,
    /// The address of one word per slot, if the heap keeps notes.
    notes: AtomicUsize,
}

const _: () = assert!(size_of::<Descriptor>() == 64);

/// A granule, which may or may not be a slab.
#[derive(Clone, Copy)]
pub struct Slab {
    pub base: usize,
    pub descriptor: &'static Descriptor,
}

impl Slab {
    #[inline(always)]
    pub fn holding(addr: usize) -> Option<Self> {
        Some(Self { base: addr & !(SLAB - 1), descriptor: map::descriptor(addr)? })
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
        if super::keeps_notes() {
            // One more, for the bytes after the last slot.
            descriptor.notes.set(notes::allocate((class.slots() + 1) * super::slot_notes())?);
        }
        descriptor.mark.set(random::key() as usize | 1 << 63);
        descriptor.reciprocal.set(class.reciprocal());
        descriptor.class.store(class.index() as u8, Release);
        self.set_owner(owner);
        Some(())
    }

    /// Turns a slab with no used slot into a spare.
    pub fn close(self) {
        let descriptor = self.descriptor;
        descriptor.limit.set(0);
        descriptor.class.set(0);
        descriptor.free.set(0);
        self.set_owner(0);
        let notes = descriptor.notes.get();
        if notes != 0 {
            descriptor.notes.set(0);
            notes::release(notes);
        }
    }

    #[inline(always)]
    pub fn owner(self) -> usize {
        self.descriptor.owner.get()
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
        unsafe { Class::from_index(self.descriptor.class.get()) }
    }

    pub fn used(self) -> usize {
        self.descriptor.used.get().into()
    }

    pub fn carved(self) -> usize {
        let excess = self.descriptor.reciprocal.get().wrapping_mul(self.class().size() as u32);
        self.descriptor.limit.get().checked_div(excess).unwrap_or(0) as usize
    }

    #[inline(always)]
    pub fn first_free(self) -> usize {
        self.descriptor.free.get()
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
    pub fn note(self, index: usize) -> Option<&'static AtomicU64> {
        let notes = self.descriptor.notes.get() as *const AtomicU64;
        // SAFETY: there is a word for each slot, and memory for notes is never unmapped.
        (!notes.is_null()).then(|| unsafe { &*notes.add(index) })
    }

    /// The one gate from a program's pointer to a slot: it must be a slot's start, and not free.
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
        slot.set_mark(self.descriptor.mark.get());
    }

    /// Puts a chain of marked slots on the free list. Returns how many are still used.
    #[inline(always)]
    pub fn put_back(self, first: usize, last: Slot, count: u16) -> u16 {
        last.set_next(self.first_free());
        self.descriptor.free.set(first);
        let used = self.descriptor.used.get().wrapping_sub(count);
        self.descriptor.used.set(used);
        used
    }

    /// Takes the whole free list: its first slot and its length.
    pub fn take_free(self) -> (usize, usize) {
        let (first, carved) = (self.first_free(), self.carved());
        let count = carved - self.used();
        self.descriptor.free.set(0);
        self.descriptor.used.set(carved as u16);
        (first, count)
    }

    /// Makes a chain that was just taken or carved the free list again.
    pub fn restore_free(self, first: usize, count: usize) {
        self.descriptor.free.set(first);
        self.descriptor.used.set((self.used() - count) as u16);
    }

    /// Chains about a page of new slots, so that pages are touched only when they are needed.
    /// Returns the first slot and their number.
    pub fn carve(self) -> Option<(usize, usize)> {
        let (class, carved) = (self.class(), self.carved());
        let (size, first) = (class.size(), self.base + carved * class.size());
        let count = ((first + size).next_multiple_of(PAGE) - first).div_ceil(size).min(class.slots() - carved);
        let end = first + count * size;
        let mark = self.descriptor.mark.get();
        for addr in (first..end).step_by(size) {
            // SAFETY: the slot lies in our slab, and nobody has had it yet.
            let slot = unsafe { Slot::at(addr)? };
            slot.set_next(if addr + size == end { 0 } else { addr + size });
            slot.set_mark(mark);
        }
        self.descriptor.used.set((self.used() + count) as u16);
        self.descriptor.limit.set((carved + count) as u32 * class.excess());
        (count != 0).then_some((first, count))
    }
}

impl Returnable for Slab {
    fn id(self) -> u32 {
        Slab::id(self)
    }

    fn inbox(&self) -> &Inbox {
        // SAFETY: a slab with a slot in flight has an owner. Caches start with their inbox, and
        // are never freed.
        unsafe { &*(self.descriptor.owner.load(Acquire) as *const Inbox) }
    }

    fn returned(&self) -> &AtomicU64 {
        &self.descriptor.returned
    }

    fn next_in_inbox(&self) -> &AtomicU32 {
        &self.descriptor.next_in_inbox
    }

    fn link(self, slot: u16, next: Option<u16>) {
        if let Some(slot) = self.slot_at(self.base + usize::from(slot)) {
            slot.set_next(next.map_or(0, |next| self.base + usize::from(next)));
        }
    }
}
