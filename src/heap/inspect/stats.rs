//! How much the heap holds. Nothing is counted on the hot paths: the figures come from a walk, and
//! are exact when no other thread is allocating.

use crate::heap::cache::registry;
use crate::heap::cache::state::Cache;
use crate::heap::fits::SLAB;
use crate::heap::slab::Slab;
use crate::heap::slab::class::Class;
use crate::heap::slab::handoff::{Returnable, Returned};
use crate::heap::{arena, mapped};
use crate::sys::relaxed::RelaxedAccess;

#[derive(Clone, Copy, Debug)]
pub struct Stats {
    /// The size of all regions.
    pub region_bytes: usize,
    /// Live small and medium blocks.
    pub used_bytes: usize,
    /// Free blocks of the cores.
    pub free_blocks: usize,
    /// Free slots, wherever they wait.
    pub free_slots: usize,
    pub free_slot_bytes: usize,
    /// What `malloc_trim` could give back at once.
    pub idle_bytes: usize,
    pub mapped: mapped::Totals,
}

/// How many free slots of each class are in the cache's bins.
pub fn cached_slots(cache: &Cache) -> impl Iterator<Item = (usize, Class)> {
    Class::all().map(|class| (cache.bins.slots(class).len(), class))
}

pub fn stats() -> Stats {
    let mut stats = Stats {
        region_bytes: 0,
        used_bytes: 0,
        free_blocks: 0,
        free_slots: 0,
        free_slot_bytes: 0,
        idle_bytes: mapped::cached_bytes(),
        mapped: mapped::totals(),
    };
    let mut unused = 0;
    for totals in arena::totals() {
        stats.region_bytes += totals.region_bytes;
        stats.free_blocks += totals.free_blocks;
        stats.idle_bytes += totals.idle_bytes;
        unused += totals.free_bytes;
    }
    let mut count_free = |slots: usize, class: Class| {
        stats.free_slots += slots;
        stats.free_slot_bytes += slots * class.size();
    };
    arena::for_each_granule(|granule| {
        if let Some(slab) = Slab::holding(granule).filter(|slab| slab.block().is_some()) {
            let (class, carved) = (slab.class(), slab.carved());
            let returned = usize::from(Returned::unpack(slab.returned().get()).count);
            count_free(carved.saturating_sub(slab.used()) + returned, class);
            unused += SLAB.saturating_sub(carved * class.size());
        }
    });
    for cache in registry::all() {
        unused += cache.medium.held_bytes();
        cached_slots(cache).for_each(|(slots, class)| count_free(slots, class));
    }
    stats.used_bytes = stats.region_bytes.saturating_sub(unused + stats.free_slot_bytes);
    stats
}
