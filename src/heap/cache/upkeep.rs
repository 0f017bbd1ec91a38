//! Giving memory back after a delay, with no thread: the slow paths look at the clock.
//!
//! A program that has freed a lot may next make only calls that the hot paths serve. So a thread
//! that leaves much memory idle stops serving from its bins, and its next allocations all look at
//! the clock.

use super::registry;
use super::release::{flush, reclaim, release_spares};
use super::state::Cache;
use crate::heap::{arena, mapped, metadata, tuning};
use crate::sys::cpu;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

/// Between half a second and a second. Shorter costs page faults in programs that work in waves.
const DELAY: u64 = 2_000_000_000;
const PURGE_PERIOD: u64 = DELAY / 4;
const REFILLS_PER_LOOK: u32 = 16;
static LAST_PURGE: AtomicU64 = AtomicU64::new(0);

/// For each allocation that the bins do not serve, wherever its memory comes from.
#[inline]
pub fn upkeep_on_miss(cache: &Cache) {
    let (checks, refills) = (cache.clock_checks.get(), cache.refills.get().wrapping_add(1));
    cache.refills.set(refills);
    cache.freed_in_a_row.set(0);
    if checks != 0 || refills.is_multiple_of(REFILLS_PER_LOOK) {
        cache.check_clock_for(checks.saturating_sub(1));
        upkeep(cache);
    }
}

pub fn upkeep(cache: &Cache) {
    let now = cpu::ticks();
    if now.wrapping_sub(cache.last_flush.get()) >= DELAY {
        cache.last_flush.set(now);
        flush(cache);
    }
    let last = LAST_PURGE.get();
    if now.abs_diff(last) >= PURGE_PERIOD && LAST_PURGE.compare_exchange(last, now, Relaxed, Relaxed).is_ok() {
        reclaim(cache);
        purge_idle(now.saturating_sub(DELAY), tuning::trims_freely());
    }
}

/// The next miss sets a new budget.
#[inline(never)]
pub fn note_tuning(cache: &Cache) {
    cache.medium.close();
}

/// Flushes the abandoned caches that never were, or have had slots returned to them.
fn flush_abandoned() {
    for cache in registry::all().filter(|cache| cache.needs_flush()) {
        registry::borrow(cache, flush);
    }
}

/// Gives back what has been idle since `deadline`. Returns its size.
fn purge_idle(deadline: u64, with_arenas: bool) -> usize {
    flush_abandoned();
    let metadata = if metadata::is_kept() { metadata::purge(deadline) } else { 0 };
    metadata + if with_arenas { arena::purge(deadline) } else { 0 } + mapped::expire(deadline)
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
    // Bins hold other caches' slots, so it takes two rounds. The purge makes the second.
    flush_abandoned();
    flush(cache);
    reclaim(cache);
    release_spares(cache);
    purge_idle(u64::MAX, with_arenas) + if with_arenas { arena::trim() } else { 0 } != 0
}
