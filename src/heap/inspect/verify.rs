//! The verifier: the core's tags against its lists, every used block against the address map, and
//! this thread's free slots against their counts. Other threads' slots change without a lock.

use crate::heap::arena;
use crate::heap::arena::medium::Medium;
use crate::heap::cache::registry;
use crate::heap::cache::state::Cache;
use crate::heap::fits::{Corrupt, Used};
use crate::heap::slab::Slab;
use crate::heap::slab::class::Class;
use crate::sys::relaxed::RelaxedAccess;

pub fn verify(cache: &Cache) -> Result<(), Corrupt> {
    // Another thread enters a block in the map just after carving it, with no lock.
    let alone = registry::all().count() == 1;
    arena::for_each(|fits| fits.verify(|block| mapped_block(block.payload).map_or(!alone, |mapped| mapped == block)))?;
    Class::all().try_for_each(|class| verify_class(cache, class))
}

fn mapped_block(payload: usize) -> Option<Used> {
    let slab = Slab::holding(payload).filter(|slab| slab.base == payload).and_then(Slab::block);
    slab.or_else(|| Medium::at(payload).map(|medium| medium.block))
}

fn verify_class(cache: &Cache, class: Class) -> Result<(), Corrupt> {
    cache.bins.slots(class).iter().try_for_each(|addr| verify_free_slot(addr.get(), class))?;
    cache.slabs[class.index()].iter().try_for_each(|slab| {
        // Bits can come back from another thread ahead of their number.
        let is_sound = slab.owner() == cache.address()
            && (1..slab.carved()).contains(&slab.used())
            && (slab.carved() - slab.used()..=slab.carved()).contains(&slab.free_slots().addresses().count());
        is_sound.then_some(()).ok_or(Corrupt(slab.base))?;
        slab.free_slots().addresses().try_for_each(|addr| verify_free_slot(addr, class))
    })
}

fn verify_free_slot(addr: usize, class: Class) -> Result<(), Corrupt> {
    let slab = Slab::holding(addr).filter(|slab| slab.class() == class);
    let is_intact = |slab: Slab| slab.slot_at(addr).is_some_and(|slot| slot.is_sealed() && slab.is_marked(slot));
    slab.is_some_and(is_intact).then_some(()).ok_or(Corrupt(addr))
}
