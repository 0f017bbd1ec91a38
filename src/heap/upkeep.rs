//! Giving memory back after a delay, with no thread: the slow paths look at the clock.
//!
//! A program that has freed a lot may next make only calls that the hot paths serve. So a thread
//! that leaves much memory idle stops serving from its bins, and its next allocations all look at
//! the clock.

use super::cache::Cache;
use super::{arena, huge, metadata, threads, tuning};
use crate::sys::cpu;
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Between half a second and a second. Shorter costs page faults in programs that work in waves.
const DELAY: u64 = 2_000_000_000;
const SWEEP_PERIOD: u64 = DELAY / 4;
const REFILLS_PER_LOOK: u32 = 16;
/// Idle bytes, in one arena or in huge blocks, that are worth watching the clock for.
const WATCH_FROM: usize = 32 << 20;
/// How much a thread must have freed since its last refill to start watching.
const WATCH_AFTER: usize = 4 << 20;
const WATCHED_CALLS: u32 = 256;

static LAST_SWEEP: AtomicU64 = AtomicU64::new(0);

impl Cache {
    /// For each allocation that the bins do not serve, wherever its memory comes from.
    #[inline]
    pub fn upkeep_on_miss(&self) {
        let (watch, refills) = (self.watch.get(), self.refills.get().wrapping_add(1));
        self.refills.set(refills);
        self.freed_in_a_row.set(0);
        if watch != 0 || refills.is_multiple_of(REFILLS_PER_LOOK) {
            self.watch_for(watch.saturating_sub(1));
            self.upkeep();
        }
    }

    /// A free of `size` bytes has left `idle_bytes` waiting for the delay.
    #[inline]
    pub(super) fn note_idle(&self, size: usize, idle_bytes: usize) {
        self.freed_in_a_row.set(self.freed_in_a_row.get() + size);
        // A thread that allocates between its frees reaches the slow paths by itself.
        if idle_bytes >= WATCH_FROM && self.freed_in_a_row.get() >= WATCH_AFTER {
            self.start_watch();
        }
    }

    #[cold]
    fn start_watch(&self) {
        let is_new = self.watch.get() == 0;
        self.watch_for(WATCHED_CALLS);
        if is_new {
            self.empty_bins();
            self.medium.close();
        }
    }

    pub(super) fn watch_for(&self, calls: u32) {
        if (self.watch.get() == 0) != (calls == 0) {
            self.bins.serve(calls == 0);
        }
        self.watch.set(calls);
    }

    pub(super) fn upkeep(&self) {
        let now = cpu::ticks();
        if now.wrapping_sub(self.last_flush.get()) >= DELAY {
            self.last_flush.set(now);
            self.flush();
        }
        let last = LAST_SWEEP.get();
        if now.abs_diff(last) >= SWEEP_PERIOD && LAST_SWEEP.compare_exchange(last, now, Relaxed, Relaxed).is_ok() {
            self.reclaim();
            sweep(now.saturating_sub(DELAY), tuning::trims_freely());
        }
    }

    /// Gives up all that the cache holds, except slabs that have live blocks.
    pub(super) fn flush(&self) {
        self.empty_bins();
        self.forget_foreign_frees();
        self.collect_returned();
        self.medium.flush();
        self.release_spares();
        self.is_warm.store(false, Relaxed);
    }

    /// The next miss sets a new budget.
    #[inline(never)]
    pub fn note_tuning(&self) {
        self.medium.close();
    }

    /// For a vacant cache.
    pub(super) fn needs_flush(&self) -> bool {
        self.is_warm.load(Relaxed) || !self.inbox.is_empty() || self.spare_count.get() != 0
    }
}

/// Gives back what has been idle since `deadline`. Returns its size.
fn sweep(deadline: u64, with_arenas: bool) -> usize {
    threads::flush_vacant();
    let metadata = if super::keeps_metadata() { metadata::purge(deadline) } else { 0 };
    metadata + if with_arenas { arena::purge(deadline) } else { 0 } + huge::expire(deadline)
}

/// Gives back all free memory that this thread can reach. Returns whether there was any.
pub fn trim(cache: &Cache) -> bool {
    give_back(cache, true)
}

/// [`trim`], except for what the program has told the arenas to keep.
pub fn trim_unasked(cache: &Cache) {
    give_back(cache, tuning::trims_freely());
}

fn give_back(cache: &Cache, with_arenas: bool) -> bool {
    // Bins hold other caches' slots, so it takes two rounds. The sweep makes the second.
    threads::flush_vacant();
    cache.flush();
    cache.reclaim();
    cache.release_spares();
    sweep(u64::MAX, with_arenas) + if with_arenas { arena::trim() } else { 0 } != 0
}
