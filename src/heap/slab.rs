//! Slabs: granules cut into slots of one class, with no header on any of them.
//!
//! ```text
//! | tag | slot | slot | slot | ... not yet carved ... | tag of the next block |
//!       ^ granule                                     granule + 32 KiB - 8 ^
//! ```
//!
//! A slab is an ordinary block of the core. Its descriptor lies in the address map, and so do the
//! bitmaps of its free slots (see `free_slots`). A free slot holds nothing that is followed:
//!
//! ```text
//! | seal: its own address, negated | its slab's mark | ...
//! ```
//!
//! The mark catches a second free. The seal catches a write to the slot, or a second free after one,
//! when the slot is next handed out.

use super::class::Class;
use super::fits::{ALIGN, SLAB, Used};
use super::map::{self, Granules};
use super::{Misuse, metadata};
use crate::sys::memory::PAGE;
use crate::sys::random;
use crate::sys::relaxed::Plain;
use core::num::NonZeroUsize;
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
    /// A bit for each word of the free bitmap that may not be zero.
    pub free_words: AtomicU32,
    pub carved: AtomicU16,
    /// Carved slots that the owner does not count as free: the program's, those in bins, and those
    /// on their way back.
    pub used: AtomicU16,
    class: AtomicU16,
    /// Not zero if the granule is a block of the core, open or spare. See `block`.
    reserved: AtomicU8,
    pub next_in_inbox: AtomicU32,
    pub returned: AtomicU64,
    /// Neighbours in the owner's queue of slabs that have free slots.
    pub previous: AtomicU32,
    pub next: AtomicU32,
    /// The address of one word per slot, if the heap keeps metadata.
    metadata: AtomicUsize,
}

const _: () = assert!(size_of::<Descriptor>() == 64);

/// A granule, which may or may not be a slab.
#[derive(Clone, Copy)]
pub struct Slab {
    pub base: usize,
    pub descriptor: &'static Descriptor,
    pub leaf: &'static Granules,
}

/// The start of a slot that is free, or is being freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Slot(NonZeroUsize);

impl Slot {
    /// # Safety
    /// `addr` must be zero, or the start of such a slot that only the caller uses.
    #[inline(always)]
    pub unsafe fn at(addr: usize) -> Option<Self> {
        NonZeroUsize::new(addr).map(Self)
    }

    #[inline(always)]
    pub fn addr(self) -> usize {
        self.0.get()
    }

    #[inline(always)]
    fn words(self) -> &'static [AtomicUsize; 2] {
        // SAFETY: every slot is aligned and holds at least two words.
        unsafe { &*(self.addr() as *const [AtomicUsize; 2]) }
    }

    #[inline(always)]
    fn seal(self, mark: usize) {
        self.words()[0].set(self.addr().wrapping_neg());
        self.words()[1].set(mark);
    }

    #[inline(always)]
    pub fn is_sealed(self) -> bool {
        self.words()[0].get().wrapping_add(self.addr()) == 0
    }

    #[inline(always)]
    pub fn hand_out(self) -> NonZeroUsize {
        // SAFETY: the slot is out of its bin, and holds at least two words.
        unsafe { (self.addr() as *mut [usize; 2]).write([0; 2]) };
        self.0
    }
}

impl Slab {
    #[inline(always)]
    pub fn holding(addr: usize) -> Option<Self> {
        let leaf = map::granules(addr)?;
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
        if super::keeps_metadata() {
            // One more, for the bytes after the last slot.
            descriptor.metadata.set(metadata::allocate((class.slots() + 1) * super::slot_metadata_words())?);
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
        self.forget_free_slots();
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
        slot.words()[1].get() == self.descriptor.mark.get()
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
