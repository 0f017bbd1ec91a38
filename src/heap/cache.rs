//! A thread's cache, and the two hot paths.
//!
//! `malloc` pops a slot from its class's bin. `free` pushes one while the bin has room, so that
//! churn reuses the lines it just touched; past that, slots go back to their slabs, so that a burst
//! of frees empties slabs and later blocks are neighbours again.

use super::bins::Bins;
use super::class;
use super::fits::SLAB;
use super::handoff::{Inbox, Tenancy};
use super::map::Granules;
use super::medium_cache::MediumCache;
use super::slab::{Descriptor, Slab, Slot};
use super::small::{SPARE_SLABS, Stock};
use super::threads;
use crate::sys::cpu;
use crate::sys::relaxed::Plain;
use core::num::NonZeroUsize;
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

/// Only the tenant writes to a cache, except for the inbox and the tenancy. All zeros is an empty
/// one. Caches are never freed.
#[repr(C)]
pub struct Cache {
    pub(super) inbox: Inbox,
    /// How far a slab's owner may be from this cache for its slots to go in the bins: not at all,
    /// or any distance. One comparison serves for both, so that it is always predicted.
    pub(super) tolerance: AtomicUsize,
    pub(super) bins: Bins,
    pub(super) stocks: [Stock; class::COUNT],
    pub(super) spare_slabs: [AtomicU32; SPARE_SLABS],
    pub(super) spare_count: AtomicUsize,
    pub(super) medium: MediumCache,
    /// Frees of other caches' slots, until the bins take them.
    pub(super) foreign_frees: AtomicU32,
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
    pub checker_state: AtomicUsize,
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

impl Cache {
    #[inline(always)]
    pub(super) fn address(&self) -> usize {
        core::ptr::from_ref(self) as usize
    }

    /// A small block from its bin. `None` leaves everything as it was.
    #[inline(always)]
    pub fn try_allocate(&self, len: usize) -> Option<NonZeroUsize> {
        let Some(class) = self.bins.class_for(len) else {
            return miss();
        };
        let Some(slot) = self.bins.pop(class) else {
            return miss();
        };
        Some(slot.hand_out())
    }

    /// Frees a live small block. False leaves everything as it was.
    #[inline(always)]
    pub fn try_release(&self, addr: usize) -> bool {
        self.welcome_slot(addr).map(|(slab, slot)| self.release_welcome(slab, slot)).is_some()
    }

    #[inline(always)]
    pub(super) fn welcomes(&self, slab: Slab) -> bool {
        slab.owner() ^ self.address() <= self.tolerance.get()
    }

    /// The live slot at `addr`, if the bins may have it.
    #[inline(always)]
    pub(super) fn welcome_slot(&self, addr: usize) -> Option<(Slab, Slot)> {
        let Some(slab) = Slab::holding(addr) else {
            return miss();
        };
        if !self.welcomes(slab) {
            return miss();
        }
        let Some(slot) = slab.slot_at(addr) else {
            return miss();
        };
        if slab.is_marked(slot) { miss() } else { Some((slab, slot)) }
    }

    #[inline(always)]
    pub(super) fn release_welcome(&self, slab: Slab, slot: Slot) {
        slab.mark(slot);
        if !self.bins.push(slab.class(), slot) {
            cpu::rarely();
            overflow(slot, self, slab.descriptor, slab.leaf);
        }
    }
}

/// For a marked slot whose bin is full. Functions that the hot paths end in are `extern "C"`, which
/// cannot unwind, so that the call is a jump.
#[inline(never)]
extern "C" fn overflow(slot: Slot, cache: &Cache, descriptor: &'static Descriptor, leaf: &'static Granules) {
    let slab = Slab { base: slot.addr() & !(SLAB - 1), descriptor, leaf };
    if slab.owner() != cache.address() || !slab.try_put_back(slot) {
        cpu::rarely();
        overflow_slowly(slot, cache);
    }
}

/// This one changes the queues of slabs, and may take a lock.
#[inline(never)]
extern "C" fn overflow_slowly(slot: Slot, cache: &Cache) {
    threads::off_the_hot_path(|| cache.release_marked(slot));
}
