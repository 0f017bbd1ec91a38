//! A thread's cache, and the two hot paths.
//!
//! Each class has a bin of free slots. `malloc` pops one. `free` pushes one while the bin has room,
//! so that churn reuses the lines it just touched; past that, slots go back to their slabs, so that
//! a burst of frees empties slabs and later blocks are neighbours again.

use super::class::{self, Class, SMALL_MAX};
use super::handoff::{Inbox, Tenancy};
use super::medium_cache::MediumCache;
use super::slab::Slab;
use super::slot::Slot;
use super::small::{SPARE_SLABS, Stock};
use crate::sys::cpu;
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

#[repr(C, align(16))]
pub struct Bin {
    /// The first slot. All count as used in their slabs.
    pub head: AtomicUsize,
    /// How many more slots the bin takes. A refill may overfill it.
    pub room: AtomicI32,
    /// The room of the empty bin: the class's limit, or zero while the bin is closed.
    pub capacity: AtomicI32,
}

/// Only the tenant writes to a cache, except for the inbox and the tenancy. All zeros is an empty
/// one. Caches are never freed.
#[repr(C)]
pub struct Cache {
    pub(super) inbox: Inbox,
    pub(super) bins: [Bin; class::COUNT],
    pub(super) stocks: [Stock; class::COUNT],
    pub(super) spare_slabs: [AtomicU32; SPARE_SLABS],
    pub(super) spare_count: AtomicUsize,
    pub(super) medium: MediumCache,
    /// Since the last `reclaim`: bytes sent to other caches, and the slabs that it could not take.
    pub(super) sent_bytes: AtomicUsize,
    pub(super) slabs_seen: AtomicUsize,
    pub(super) arena: AtomicUsize,
    /// How many more allocations look at the clock. See `upkeep`.
    pub(super) watch: AtomicU32,
    pub(super) refills: AtomicU32,
    /// Bytes given to the arenas since the last refill.
    pub(super) freed_in_a_row: AtomicUsize,
    pub(super) last_flush: AtomicU64,
    /// For the layer above: per-thread state that should pass to the next tenant with the cache.
    pub companion: AtomicUsize,
    /// The cache was vacated with its bins as they were, for a thread that may start at once.
    pub(super) is_warm: AtomicBool,
    pub(super) tenancy: Tenancy,
    pub(super) next: AtomicPtr<Cache>,
}

/// It has no slots and owns no slab, so both hot paths fail on it.
// SAFETY: a cache holds only atomics.
pub(super) static EMPTY: Cache = unsafe { core::mem::zeroed() };

thread_word!(
    /// The cache of the hot paths. New threads, finished threads and every mode that must see each
    /// call have the empty one.
    pub(super) HotCache = &EMPTY
);

#[inline(always)]
pub fn hot() -> &'static Cache {
    // SAFETY: the word is only ever set to a cache, and caches are never freed.
    unsafe { &*(HotCache::get() as *const Cache) }
}

#[inline(always)]
fn miss<T>() -> Option<T> {
    cpu::rarely();
    None
}

/// The hot cache, if it is a real one.
#[inline(always)]
pub fn warm() -> Option<&'static Cache> {
    Some(hot()).filter(|&cache| !core::ptr::eq(cache, &EMPTY))
}

impl Cache {
    #[inline(always)]
    pub(super) fn address(&self) -> usize {
        core::ptr::from_ref(self) as usize
    }

    /// A small block from its bin. `None` leaves everything as it was.
    #[inline(always)]
    pub fn try_allocate(&self, len: usize) -> Option<usize> {
        if len > SMALL_MAX {
            return miss();
        }
        self.pop(Class::of(len))
    }

    /// Starts to load the slot that the next request for `len` bytes will get. It pays only where
    /// freed slots go cold before they are used again.
    #[inline(always)]
    pub fn prefetch_next(&self, len: usize) {
        let head = self.bins[Class::of(len.min(SMALL_MAX)).index()].head.get();
        // A prefetch of address 0 would walk the page tables every time.
        cpu::prefetch(core::hint::select_unpredictable(head == 0, self.address(), head));
    }

    #[inline(always)]
    pub(super) fn pop(&self, class: Class) -> Option<usize> {
        let bin = &self.bins[class.index()];
        // SAFETY: a bin holds free slots that only this thread uses.
        let Some(slot) = (unsafe { Slot::at(bin.head.get()) }) else {
            return miss();
        };
        let Some(next) = slot.next() else {
            return miss();
        };
        bin.head.set(next);
        bin.room.set(bin.room.get().wrapping_add(1));

        Some(slot.hand_out())
    }

    /// Frees a live small block of this thread's. False leaves everything as it was.
    #[inline(always)]
    pub fn try_release(&self, addr: usize) -> bool {
        self.own_live_slot(addr).map(|(slab, slot)| self.push(slab, slot)).is_some()
    }

    #[inline(always)]
    pub(super) fn own_live_slot(&self, addr: usize) -> Option<(Slab, Slot)> {
        let Some(slab) = Slab::holding(addr) else {
            return miss();
        };
        if slab.owner() != self.address() {
            return miss();
        }
        let Some(slot) = slab.slot_at(addr) else {
            return miss();
        };
        if slab.is_marked(slot) { miss() } else { Some((slab, slot)) }
    }

    /// The slab must be this cache's, unless the bin has room.
    #[inline(always)]
    pub(super) fn push(&self, slab: Slab, slot: Slot) {
        slab.mark(slot);
        let bin = &self.bins[slab.class().index()];
        let room = bin.room.get();
        if room > 0 {
            bin.room.set(room - 1);
            slot.set_next(bin.head.get());
            bin.head.set(slot.addr());
        } else {
            self.put_back(slab, slot.addr(), slot, 1);
        }
    }

    /// Returns a chain of marked slots to a slab of this cache's.
    #[inline(always)]
    pub(super) fn put_back(&self, slab: Slab, first: usize, last: Slot, count: u16) {
        let was_full = slab.first_free() == 0;
        if slab.put_back(first, last, count) == 0 || was_full {
            self.requeue(slab, was_full);
        }
    }
}
