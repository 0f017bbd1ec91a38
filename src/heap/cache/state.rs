//! What a thread's cache holds.
//!
//! ```text
//! bins         for each size class, free slots that are ready to be handed out
//! slabs        for each size class, the slabs that this cache owns and that have free slots
//! spare slabs  empty ones, of no class yet
//! medium       recently freed medium blocks
//! inbox        slabs of this cache's to which other threads have returned slots
//! ```

use super::bins::Bins;
use super::medium_cache::MediumCache;
use super::slab_queue::SlabQueue;
use crate::heap::slab::handoff::{Inbox, Ownership};
use crate::heap::slab::{Slab, class};
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

/// Empty slabs that a thread keeps, to spare the arena's lock when it frees and allocates in waves.
pub const SPARE_SLABS: usize = 8;

/// Only the owner writes to a cache, except for the inbox and the ownership. All zeros is an empty
/// one. Caches are never freed.
#[repr(C)]
pub struct Cache {
    pub(in crate::heap) inbox: Inbox,
    /// Zero while only this cache's own slots go in the bins, and all ones once other caches' do too.
    /// One comparison then serves for both, so that it is always predicted.
    pub(in crate::heap) remote_mask: AtomicUsize,
    pub(in crate::heap) bins: Bins,
    pub(in crate::heap) slabs: [SlabQueue; class::COUNT],
    pub(in crate::heap) spare_slabs: [AtomicU32; SPARE_SLABS],
    pub(in crate::heap) spare_count: AtomicUsize,
    pub(in crate::heap) medium: MediumCache,
    /// Frees of other caches' slots, until the bins take them.
    pub(in crate::heap) remote_frees: AtomicU32,
    /// Since the last `reclaim`: bytes sent to other caches, and the slabs that it could not take.
    pub(in crate::heap) sent_bytes: AtomicUsize,
    pub(in crate::heap) slabs_seen: AtomicUsize,
    pub(in crate::heap) arena: AtomicUsize,
    /// How many more allocations look at the clock. See `upkeep`.
    pub(in crate::heap) clock_checks: AtomicU32,
    pub(in crate::heap) refills: AtomicU32,
    /// Bytes given to the arenas since the last refill.
    pub(in crate::heap) freed_in_a_row: AtomicUsize,
    pub(in crate::heap) last_flush: AtomicU64,
    /// The address of the checker's per-thread state, which passes to the next owner with the cache.
    pub checker_state: AtomicUsize,
    /// The cache was abandoned with its bins as they were, for a thread that may start at once.
    pub(in crate::heap) is_unflushed: AtomicBool,
    pub(in crate::heap) ownership: Ownership,
    pub(in crate::heap) next: AtomicPtr<Cache>,
}

/// It has no slots and owns no slab, so both hot paths fail on it.
// SAFETY: a cache holds only atomics.
pub(in crate::heap) static EMPTY: Cache = unsafe { core::mem::zeroed() };

thread_word!(
    /// The cache of the hot paths. New threads, finished threads and every mode that must see each
    /// call have the empty one.
    pub(in crate::heap) HotCache = &EMPTY
);

#[inline(always)]
pub fn hot_cache() -> &'static Cache {
    // SAFETY: the word is only ever set to a cache, and caches are never freed.
    unsafe { &*(HotCache::get() as *const Cache) }
}

impl Cache {
    #[inline(always)]
    pub(in crate::heap) fn address(&self) -> usize {
        core::ptr::from_ref(self) as usize
    }

    #[inline(always)]
    pub(in crate::heap) fn accepts(&self, slab: Slab) -> bool {
        slab.owner() ^ self.address() <= self.remote_mask.get()
    }

    pub(in crate::heap) fn forget_remote_frees(&self) {
        self.remote_frees.set(0);
        self.remote_mask.set(0);
    }

    pub(in crate::heap) fn take_spare(&self) -> Option<Slab> {
        let count = self.spare_count.get().checked_sub(1)?;
        self.spare_count.set(count);
        Slab::with_id(self.spare_slabs[count].get())
    }

    pub(in crate::heap) fn check_clock_for(&self, calls: u32) {
        if (self.clock_checks.get() == 0) != (calls == 0) {
            self.bins.serve(calls == 0);
        }
        self.clock_checks.set(calls);
    }

    /// For an abandoned cache.
    pub(in crate::heap) fn needs_flush(&self) -> bool {
        self.is_unflushed.load(Relaxed) || !self.inbox.is_empty() || self.spare_count.get() != 0
    }
}
