//! Where a block comes from when the hot paths have none.
//!
//! ```text
//! slot ← the bin ← a slab of this cache's ← the inbox ← an abandoned cache's slab ← a spare ← the arena
//!
//! medium block ← the medium cache ← the arena
//! ```

use super::registry;
use super::release::{collect_returned, keep_spare};
use super::state::Cache;
use super::upkeep::upkeep_on_miss;
use crate::heap::arena::medium::{self, Medium};
use crate::heap::arena::{self};
use crate::heap::counters::{self, Event};
use crate::heap::errors::report_corruption;
use crate::heap::fits::{Carved, Corrupt, SLAB};
use crate::heap::mapped;
use crate::heap::slab::Slab;
use crate::heap::slab::class::Class;
use crate::heap::slab::slot::Slot;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::Ordering::Relaxed;

#[inline]
pub fn allocate_small(cache: &Cache, class: Class) -> Option<usize> {
    let at_hand = (cache.clock_checks.get() == 0).then(|| cache.bins.pop(class)).flatten();
    at_hand.or_else(|| refill(cache, class)).map(|slot| slot.hand_out().get())
}

#[inline(never)]
fn refill(cache: &Cache, class: Class) -> Option<Slot> {
    upkeep_on_miss(cache);
    loop {
        if let Some(slot) = cache.bins.pop(class) {
            return Some(slot);
        }
        // A bin that is not empty failed because of a seal. Its other slots are in doubt, and are lost.
        if let Some(damaged) = cache.bins.close(class).last() {
            report_corruption(Corrupt(damaged.get()));
        }
        counters::count(Event::CacheMiss);
        ensure_slab(cache, class)?;
        // Half, so that the next few frees find room as the next few requests find slots.
        cache.bins.refill(class, |room| cache.slabs[class.index()].take_slots(&room[..room.len() / 2]));
    }
}

/// Makes sure that the class has a slab with free or uncarved slots.
fn ensure_slab(cache: &Cache, class: Class) -> Option<()> {
    let queue = &cache.slabs[class.index()];
    if queue.first.get() == 0 {
        collect_returned(cache);
    }
    if queue.first.get() | queue.fresh.get() != 0
        || registry::from_abandoned(|abandoned| give_up_slab(abandoned, class, cache)).is_some()
    {
        return Some(());
    }
    let slab = cache.take_spare().or_else(|| new_slab(cache, queue.is_busy.load(Relaxed)))?;
    if slab.open(class, cache.address()).is_none() {
        keep_spare(cache, slab);
        return None;
    }
    queue.fresh.set(slab.id());
    Some(())
}

/// Passes a slab with free slots from this abandoned cache to `receiver`.
fn give_up_slab(cache: &Cache, class: Class, receiver: &Cache) -> Option<()> {
    collect_returned(cache);
    let queue = &cache.slabs[class.index()];
    let slab = Slab::with_id(queue.first.get())?;
    queue.unlink(slab);
    if queue.fresh.get() == slab.id() {
        queue.fresh.set(0);
        receiver.slabs[class.index()].fresh.set(slab.id());
    }
    slab.set_owner(receiver.address());
    receiver.slabs[class.index()].append(slab);
    Some(())
}

fn new_slab(cache: &Cache, dense: bool) -> Option<Slab> {
    let carved = carve(cache, SLAB, SLAB, dense)?;
    cache.medium.note_growth(&carved);
    Slab::reserve(carved.block)
}

#[inline(always)]
pub fn allocate_medium(cache: &Cache, len: usize, align: usize) -> Option<Carved> {
    let size = medium::block_size(len);
    match cache.medium.take_near(size, align) {
        Some(block) => Some(Carved { block, zeros: 0..0 }),
        None => carve_medium(cache, size, align),
    }
}

#[inline(never)]
fn carve_medium(cache: &Cache, size: usize, align: usize) -> Option<Carved> {
    counters::count(Event::CacheMiss);
    upkeep_on_miss(cache);
    if cache.clock_checks.get() == 0 {
        cache.medium.set_budget(registry::occupied());
    }
    let size = cache.medium.after_miss(size);
    // A larger block may be a coroutine's stack, or a buffer that is mostly never written.
    let carved = carve(cache, size, align, size <= SLAB)?;
    if Medium::enter(carved.block).is_none() {
        arena::release(carved.block);
        return None;
    }
    cache.medium.note_growth(&carved);
    Some(carved)
}

/// A block from the cache's arena. Cached mappings give way to the new pages that it touches.
fn carve(cache: &Cache, size: usize, align: usize, dense: bool) -> Option<Carved> {
    arena::allocate(cache.arena.get(), size, align, dense).inspect(|carved| mapped::make_room_for(carved.zeros.len()))
}
