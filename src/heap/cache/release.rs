//! Where a freed block goes when the hot paths cannot keep it.
//!
//! ```text
//! own slot → this thread's bin, if that has room (see `hot`)
//!          → else its slab's bitmap → if the slab is empty now: a spare → else its arena
//!
//! another cache's slot → the first 32 at once, later ones in batches when the bin overflows
//!                      → its slab's second bitmap, and the owner's inbox → the owner collects it
//!
//! medium block → this thread's medium cache, if that has room → its arena, where it coalesces
//! ```

use super::registry;
use super::state::Cache;
use crate::heap::address_map::granules;
use crate::heap::arena::medium::{MEDIUM_MAX, Medium};
use crate::heap::errors::or_die;
use crate::heap::fits::{Corrupt, SLAB, Used};
use crate::heap::slab::Slab;
use crate::heap::slab::class::Class;
use crate::heap::slab::free_slots::{place_of, places_of};
use crate::heap::slab::handoff::{self, Returned};
use crate::heap::slab::slot::Slot;
use crate::heap::{arena, tuning};
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

/// A thread that frees more of other threads' slots than this puts them in its bins. One that is
/// handed just a few would share cache lines with their owner for as long as it reused them.
const SENT_BEFORE_KEEPING: u32 = 32;
/// A slot in a bin keeps its slab from being freed, for good if the thread goes idle.
const SLABS_PER_BATCH: usize = 4;
/// An owner that is idle never collects. So after sending this much, a thread looks for slabs that
/// are wholly free; and it waits longer for each that it finds is not, so the looking stays cheap.
const BYTES_PER_RECLAIM: usize = 4 << 20;
const BYTES_PER_SLAB_SEEN: usize = 1 << 10;

/// Idle bytes, in one arena or in mapped blocks, that are worth checking the clock for.
const CHECK_CLOCK_FROM: usize = 32 << 20;
/// How much a thread must have freed since its last refill to start doing so.
const CHECK_CLOCK_AFTER: usize = 4 << 20;
const CLOCK_CHECKS: u32 = 256;

fn slab_of(free_slot: usize) -> Slab {
    or_die(Slab::open_around(free_slot).ok_or(Corrupt(free_slot)))
}

/// Frees a live slot of another cache's, while the bins do not accept those.
#[inline(always)]
pub fn release_remote(cache: &Cache, slab: Slab, slot: Slot) {
    cache.remote_frees.set(cache.remote_frees.get() + 1);
    if cache.remote_frees.get() == SENT_BEFORE_KEEPING {
        cache.remote_mask.set(usize::MAX);
    }
    slab.mark(slot);
    return_slots(cache, &[AtomicUsize::new(slot.addr())]);
}

/// For an accepted slot that neither its bin nor its slab could take at once.
pub fn release_marked(cache: &Cache, slot: Slot) {
    let slab = slab_of(slot.addr());
    if slab.owner() == cache.address() {
        return put_back(cache, slab, core::iter::once(place_of(slot.addr())), 1);
    }
    while !cache.bins.push(slab.class(), slot) {
        make_room(cache, slab.class());
    }
    if cache.sent_bytes.get() >= BYTES_PER_RECLAIM + cache.slabs_seen.get() * BYTES_PER_SLAB_SEEN {
        reclaim(cache);
    }
}

/// Returns half of a full bin. The bin of a class that this thread never allocates only batches its
/// frees, so that one is emptied, and gets just the capacity for a few slabs' slots.
fn make_room(cache: &Cache, class: Class) {
    if cache.bins.has_full_capacity(class) {
        return_slots(cache, cache.bins.take_all_but(class, class.bin_limit() / 2));
    } else {
        let slots = cache.bins.close(class);
        let per_slab = slots.len().checked_div(return_slots(cache, slots)).unwrap_or(1);
        cache.bins.open(class, (per_slab * SLABS_PER_BATCH).min(class.bin_limit() - 1));
    }
}

/// Returns marked slots to their slabs, with one step for each run of them from the same slab.
/// Gives the number of runs.
fn return_slots(cache: &Cache, slots: &[AtomicUsize]) -> usize {
    let mut runs = 0;
    for run in slots.chunk_by(|a, b| a.get() ^ b.get() < SLAB) {
        let slab = slab_of(run[0].get());
        if slab.owner() == cache.address() {
            put_back(cache, slab, places_of(run), run.len() as u16);
        } else {
            cache.sent_bytes.set(cache.sent_bytes.get() + run.len() * slab.class().size());
            handoff::give_back(slab, places_of(run), run.len() as u16);
        }
        runs += 1;
    }
    runs
}

/// Returns `count` slots to a slab of this cache's.
pub fn put_back(cache: &Cache, slab: Slab, slots: impl Iterator<Item = (usize, u64)>, count: u16) {
    let (queue, was_full) = (&cache.slabs[slab.class().index()], slab.is_full());
    or_die(slab.free_slots().put_back(slots, count));
    match (slab.used(), was_full) {
        (1.., false) => return,
        (1.., true) => return queue.append(slab),
        (0, false) => queue.unlink(slab),
        (0, true) => {}
    }
    if queue.fresh.get() == slab.id() {
        queue.fresh.set(0);
    }
    slab.close();
    keep_spare(cache, slab);
}

pub fn keep_spare(cache: &Cache, slab: Slab) {
    let count = cache.spare_count.get();
    if let Some(place) = cache.spare_slabs.get(count) {
        place.set(slab.id());
        cache.spare_count.set(count + 1);
    } else if let Some(block) = slab.into_block() {
        note_idle(cache, SLAB, arena::release(block));
    }
}

fn receive(cache: &Cache, slab: Slab, returned: Returned) {
    put_back(cache, slab, returned.take_bits(slab), returned.count);
}

pub fn collect_returned(cache: &Cache) {
    if !cache.inbox.is_empty() {
        cache.inbox.collect(Slab::with_id, |slab, returned| receive(cache, slab, returned));
    }
}

/// Takes over and frees the slabs that wait, wholly free, in any cache's inbox.
#[inline(never)]
pub fn reclaim(cache: &Cache) {
    let reclaim_from = |cache: &Cache| {
        let take_over = |slab: Slab, returned| {
            slab.set_owner(cache.address());
            receive(cache, slab, returned);
        };
        if cache.inbox.is_empty() {
            1
        } else {
            cache.inbox.reclaim(Slab::with_id, |slab| slab.class().slots(), take_over)
        }
    };
    cache.sent_bytes.set(0);
    cache.slabs_seen.set(registry::all().map(reclaim_from).sum());
}

#[inline(always)]
pub fn release_medium(cache: &Cache, medium: Medium) {
    if !cache.medium.keep(medium) {
        release_to_arena(cache, medium);
    }
}

#[inline(never)]
fn release_to_arena(cache: &Cache, medium: Medium) {
    let Used { payload, size } = medium.block;
    if tuning::unmapped_from().is_some_and(|least| size >= least.max(2 * PAGE)) {
        let pages = memory::whole_pages(payload..payload + medium.block.capacity());
        // SAFETY: the whole pages of a block that the program has given up.
        unsafe { memory::purge(pages.start, pages.len()) };
    }
    if size > MEDIUM_MAX || granules::arena(payload) == Some(cache.arena.get()) {
        note_idle(cache, medium.block.size, arena::release(medium.into_block()));
    } else if let Some((size, idle_bytes)) = cache.medium.batch_remote(medium) {
        note_idle(cache, size, idle_bytes);
    }
}

/// A free of `size` bytes has left `idle_bytes` waiting for the delay.
#[inline]
pub fn note_idle(cache: &Cache, size: usize, idle_bytes: usize) {
    cache.freed_in_a_row.set(cache.freed_in_a_row.get() + size);
    // A thread that allocates between its frees reaches the slow paths by itself.
    if idle_bytes >= CHECK_CLOCK_FROM && cache.freed_in_a_row.get() >= CHECK_CLOCK_AFTER {
        start_checking_clock(cache);
    }
}

#[cold]
fn start_checking_clock(cache: &Cache) {
    let is_new = cache.clock_checks.get() == 0;
    cache.check_clock_for(CLOCK_CHECKS);
    if is_new {
        empty_bins(cache);
        cache.medium.close();
    }
}

/// This thread's own slots go straight to their slabs too, until a bin opens again.
pub fn empty_bins(cache: &Cache) {
    Class::all().for_each(|class| _ = return_slots(cache, cache.bins.close(class)));
}

pub fn release_spares(cache: &Cache) {
    while let Some(block) = cache.take_spare().and_then(Slab::into_block) {
        arena::release(block);
    }
}

/// Gives up all that the cache holds, except slabs that have live blocks.
pub fn flush(cache: &Cache) {
    empty_bins(cache);
    cache.forget_remote_frees();
    collect_returned(cache);
    cache.medium.flush();
    release_spares(cache);
    cache.is_unflushed.store(false, Relaxed);
}
