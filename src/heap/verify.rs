//! The verifier: the core's tags against its bins, every used block against the address map, and
//! this thread's free slots against their counts. Other threads' slots change without a lock.

use super::cache::Cache;
use super::class::Class;
use super::fits::{Corrupt, Used};
use super::medium::Medium;
use super::slab::Slab;
use super::{arena, threads};
use crate::sys::relaxed::Plain;

pub fn verify(cache: &Cache) -> Result<(), Corrupt> {
    // Another thread enters a block in the map just after carving it, with no lock.
    let alone = threads::all().count() == 1;
    arena::for_each(|fits| fits.verify(|block| mapped_block(block.payload).map_or(!alone, |mapped| mapped == block)))?;
    Class::all().try_for_each(|class| verify_class(cache, class))
}

fn mapped_block(payload: usize) -> Option<Used> {
    let slab = Slab::holding(payload).filter(|slab| slab.base == payload).and_then(Slab::block);
    slab.or_else(|| Medium::at(payload).map(|medium| medium.block))
}

fn verify_class(cache: &Cache, class: Class) -> Result<(), Corrupt> {
    let bin = &cache.bins[class.index()];
    let is_ours = |slab: Slab| slab.owner() == cache.address() && slab.class() == class;
    verify_chain(bin.head.get(), (bin.capacity.get() - bin.room.get()) as usize, |slab| slab.class() == class)?;
    cache.stocks[class.index()].queue().try_for_each(|slab| {
        if !is_ours(slab) || !(1..slab.carved()).contains(&slab.used()) {
            return Err(Corrupt(slab.base));
        }
        verify_chain(slab.first_free(), slab.carved() - slab.used(), |holder| holder.base == slab.base)
    })
}

/// The list from `addr` must be exactly `count` marked slots, in slabs that `belongs` accepts.
fn verify_chain(mut addr: usize, count: usize, belongs: impl Fn(Slab) -> bool) -> Result<(), Corrupt> {
    let mut linked_from = addr;
    for _ in 0..count {
        let slab = Slab::holding(addr).filter(|&slab| belongs(slab)).ok_or(Corrupt(linked_from))?;
        let slot = slab.slot_at(addr).ok_or(Corrupt(linked_from))?;
        linked_from = addr;
        addr = slot.next().filter(|_| slab.is_marked(slot)).ok_or(Corrupt(addr))?;
    }
    if addr == 0 { Ok(()) } else { Err(Corrupt(linked_from)) }
}
