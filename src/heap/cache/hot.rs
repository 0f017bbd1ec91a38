//! The hot paths. They take no lock and no atomic read-modify-write, and change nothing if they fail.
//!
//! `malloc` pops a slot from its class's bin. `free` pushes one while the bin has room, so that
//! churn reuses the lines it just touched; past that, slots go back to their slabs, so that a burst
//! of frees empties slabs and later blocks are neighbours again.

use super::release::release_marked;
use super::state::Cache;
use super::threads;
use crate::heap::address_map::entries::Descriptor;
use crate::heap::address_map::granules::Granules;
use crate::heap::arena::medium::{MEDIUM_MAX, Medium};
use crate::heap::block::with_room_to_grow;
use crate::heap::fits::{self, ALIGN, SLAB};
use crate::heap::pages::attributes;
use crate::heap::slab::Slab;
use crate::heap::slab::class::{SMALL_MAX, rounded_up, slot_suits};
use crate::heap::slab::slot::Slot;
use crate::sys::{bytes, cpu};
use core::num::NonZeroUsize;

#[inline(always)]
fn miss<T>() -> Option<T> {
    cpu::rarely();
    None
}

/// A small block from its bin. `None` leaves everything as it was.
#[inline(always)]
pub fn try_allocate(cache: &Cache, len: usize) -> Option<NonZeroUsize> {
    let Some(class) = cache.bins.class_for(len) else {
        return miss();
    };
    let Some(slot) = cache.bins.pop(class) else {
        return miss();
    };
    Some(slot.hand_out())
}

/// Frees a live small block. False leaves everything as it was.
#[inline(always)]
pub fn try_release(cache: &Cache, addr: usize) -> bool {
    accepted_slot(cache, addr).map(|(slab, slot)| release_to_bin(cache, slab, slot)).is_some()
}

/// The live slot at `addr`, if the bins may have it.
#[inline(always)]
fn accepted_slot(cache: &Cache, addr: usize) -> Option<(Slab, Slot)> {
    let Some(slab) = Slab::holding(addr) else {
        return miss();
    };
    if !cache.accepts(slab) {
        return miss();
    }
    let Some(slot) = slab.slot_at(addr) else {
        return miss();
    };
    if slab.is_marked(slot) { miss() } else { Some((slab, slot)) }
}

#[inline(always)]
pub fn release_to_bin(cache: &Cache, slab: Slab, slot: Slot) {
    slab.mark(slot);
    if !cache.bins.push(slab.class(), slot) {
        cpu::rarely();
        overflow(slot, cache, slab.descriptor, slab.leaf);
    }
}

/// For a marked slot whose bin is full. Functions that the hot paths end in are `extern "C"`, which
/// cannot unwind, so that the call is a jump.
#[inline(never)]
extern "C" fn overflow(slot: Slot, cache: &Cache, descriptor: &'static Descriptor, leaf: &'static Granules) {
    let slab = Slab { base: slot.addr() & !(SLAB - 1), descriptor, leaf };
    if slab.owner() != cache.address() || !slab.free_slots().try_put_back(slot) {
        cpu::rarely();
        overflow_slowly(slot, cache);
    }
}

/// This one changes the queues of slabs, and may take a lock.
#[inline(never)]
extern "C" fn overflow_slowly(slot: Slot, cache: &Cache) {
    threads::off_the_hot_path(|| release_marked(cache, slot));
}

/// [`try_allocate`] for any power of two.
#[inline(always)]
pub fn try_allocate_aligned(cache: &Cache, len: usize, align: usize) -> Option<usize> {
    try_allocate(cache, if align <= ALIGN { len } else { rounded_up(len, align) }).map(usize::from)
}

/// Resizes a small block, if the bins allow. `None` changes nothing.
#[inline(always)]
pub fn try_reallocate(cache: &Cache, addr: usize, len: usize) -> Option<usize> {
    let (slab, slot) = accepted_slot(cache, addr).filter(|_| len != 0)?;
    let capacity = slab.class().size();
    let wanted = match len {
        _ if len > capacity => with_room_to_grow(capacity, len),
        _ if slot_suits(capacity, len) => return Some(addr),
        _ => len,
    };
    let moved = try_allocate(cache, wanted)?.get();
    // SAFETY: both blocks are ours, distinct, and at least this long.
    unsafe { bytes::copy(moved, addr, capacity.min(len)) };
    release_to_bin(cache, slab, slot);
    Some(moved)
}

/// A cached medium block for `len` bytes. `None` changes nothing.
#[inline(always)]
pub fn try_allocate_medium(cache: &Cache, len: usize, align: usize) -> Option<usize> {
    let size = (SMALL_MAX + 1..=MEDIUM_MAX).contains(&len).then(|| fits::block_size(len))?;
    Some(cache.medium.take(size, align)?.payload)
}

/// The next quickest free after `try_release`: of a medium block into the cache. False changes
/// nothing.
#[inline(always)]
pub fn try_release_medium(cache: &Cache, addr: usize) -> bool {
    Medium::at(addr).is_some_and(|medium| {
        let bytes = addr..addr + medium.block.capacity();
        medium.is_live() && !attributes::may_differ(&bytes) && cache.medium.keep(medium)
    })
}
