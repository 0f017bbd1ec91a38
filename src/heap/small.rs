//! The slow paths of small blocks: refilling a bin, and the life of a cache's slabs.

use super::cache::Cache;
use super::class::Class;
use super::counters::{self, Event};
use super::fits::{Corrupt, SLAB};
use super::remote::Outbox;
use super::slab::Slab;
use super::slot::Slot;
use super::{arena, or_die, report_corruption, threads};
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// Empty slabs that a thread keeps, to spare the arena's lock when it frees and allocates in waves.
pub const SPARE_SLABS: usize = 8;

/// A cache's slabs of one class, by their ids.
pub struct Stock {
    /// The queue of slabs that have free slots. The oldest has had the most time to gather more.
    first: AtomicU32,
    last: AtomicU32,
    /// The slab that is being carved.
    fresh: AtomicU32,
    /// The class has used up a slab, so it is likely to use up the next.
    is_busy: AtomicBool,
    pub(super) outbox: Outbox,
}

impl Stock {
    fn append(&self, slab: Slab) {
        slab.descriptor.previous.set(self.last.get());
        slab.descriptor.next.set(0);
        Slab::with_id(self.last.get()).map_or(&self.first, |last| &last.descriptor.next).set(slab.id());
        self.last.set(slab.id());
    }

    fn prepend(&self, slab: Slab) {
        slab.descriptor.previous.set(0);
        slab.descriptor.next.set(self.first.get());
        Slab::with_id(self.first.get()).map_or(&self.last, |first| &first.descriptor.previous).set(slab.id());
        self.first.set(slab.id());
    }

    fn unlink(&self, slab: Slab) {
        let (previous, next) = (slab.descriptor.previous.get(), slab.descriptor.next.get());
        Slab::with_id(previous).map_or(&self.first, |slab| &slab.descriptor.next).set(next);
        Slab::with_id(next).map_or(&self.last, |slab| &slab.descriptor.previous).set(previous);
    }

    fn take_first(&self) -> Option<Slab> {
        Slab::with_id(self.first.get()).inspect(|&slab| self.unlink(slab))
    }

    /// A slab that is used up is forgotten at once, because another thread may come to reclaim it.
    fn carve(&self) -> Option<(usize, usize)> {
        let slab = Slab::with_id(self.fresh.get())?;
        let chain = slab.carve();
        if slab.carved() == slab.class().slots() {
            self.fresh.set(0);
            self.is_busy.store(true, Relaxed);
        }
        chain
    }

    pub fn queue(&self) -> impl Iterator<Item = Slab> {
        core::iter::successors(Slab::with_id(self.first.get()), |slab| Slab::with_id(slab.descriptor.next.get()))
    }
}

/// The slot after `slot` on a free list. The rest of a broken list is lost.
fn next_of(slot: Slot) -> usize {
    slot.next().unwrap_or_else(|| {
        report_corruption(Corrupt(slot.addr()));
        0
    })
}

impl Cache {
    #[inline]
    pub(super) fn allocate_small(&self, class: Class) -> Option<usize> {
        self.pop(class).or_else(|| self.refill(class))
    }

    #[inline(never)]
    fn refill(&self, class: Class) -> Option<usize> {
        let bin = &self.bins[class.index()];
        // A bin that is not empty failed because of its first link.
        if bin.head.get() != 0 {
            report_corruption(Corrupt(bin.head.get()));
            bin.head.set(0);
        }
        counters::count(Event::CacheMiss);
        let watching = self.upkeep_on_refill();
        let (first, count) = self.find_slots(class)?;
        // SAFETY: `find_slots` took the chain for us.
        let slot = unsafe { Slot::at(first) }?;
        let rest = next_of(slot);
        if watching {
            // The bin stays empty, so that the next call comes here too.
            self.untake(slot, rest, count - 1);
        } else {
            bin.head.set(rest);
            bin.capacity.set(class.bin_limit());
            bin.room.set(class.bin_limit() - (count as i32 - 1));
        }
        Some(slot.hand_out())
    }

    /// Undoes the taking of `count` slots from `rest` on, from the slab of `taken`.
    fn untake(&self, taken: Slot, rest: usize, count: usize) {
        if let Some(slab) = Slab::holding(taken.addr()).filter(|_| rest != 0) {
            slab.restore_free(rest, count);
            self.stocks[slab.class().index()].prepend(slab);
        }
    }

    /// A chain of free slots, and its length. Their slab is left with no free list.
    fn find_slots(&self, class: Class) -> Option<(usize, usize)> {
        let stock = &self.stocks[class.index()];
        if stock.first.get() == 0 {
            self.collect_returned();
        }
        if let Some(slab) = stock.take_first() {
            return Some(slab.take_free());
        }
        if let Some(chain) = stock.carve() {
            return Some(chain);
        }
        if let Some(slab) = threads::from_vacant(|vacant| vacant.give_up_slab(class, self)) {
            return Some(slab.take_free());
        }
        let slab = self.take_spare().or_else(|| self.new_slab(stock.is_busy.load(Relaxed)))?;
        if slab.open(class, self.address()).is_none() {
            self.keep_spare(slab);
            return None;
        }
        stock.fresh.set(slab.id());
        stock.carve()
    }

    /// Passes a slab with free slots from this vacant cache to `heir`.
    fn give_up_slab(&self, class: Class, heir: &Cache) -> Option<Slab> {
        if self.needs_flush() {
            self.flush();
        }
        let stock = &self.stocks[class.index()];
        let slab = stock.take_first()?;
        if stock.fresh.get() == slab.id() {
            stock.fresh.set(0);
            heir.stocks[class.index()].fresh.set(slab.id());
        }
        slab.set_owner(heir.address());
        Some(slab)
    }

    fn new_slab(&self, dense: bool) -> Option<Slab> {
        Slab::reserve(arena::allocate(self.arena.get(), SLAB, SLAB, dense)?.block)
    }

    fn take_spare(&self) -> Option<Slab> {
        let count = self.spare_count.get().checked_sub(1)?;
        self.spare_count.set(count);
        Slab::with_id(self.spare_slabs[count].get())
    }

    fn keep_spare(&self, slab: Slab) {
        let count = self.spare_count.get();
        if let Some(place) = self.spare_slabs.get(count) {
            place.set(slab.id());
            self.spare_count.set(count + 1);
        } else if let Some(block) = slab.into_block() {
            self.note_idle(SLAB, arena::release(block));
        }
    }

    pub(super) fn release_spares(&self) {
        while let Some(block) = self.take_spare().and_then(Slab::into_block) {
            arena::release(block);
        }
    }

    /// Slots went back to `slab`, which had no free one before, or has no used one now.
    #[inline(never)]
    pub(super) fn requeue(&self, slab: Slab, was_full: bool) {
        let stock = &self.stocks[slab.class().index()];
        if slab.used() != 0 {
            return stock.append(slab);
        }
        if !was_full {
            stock.unlink(slab);
        }
        if stock.fresh.get() == slab.id() {
            stock.fresh.set(0);
        }
        slab.close();
        self.keep_spare(slab);
    }

    /// Returns the bins' slots to their slabs. Frees go there too, until a bin's next refill.
    pub(super) fn close_bins(&self) {
        for bin in &self.bins {
            let mut addr = bin.head.get();
            let count = bin.capacity.get() - bin.room.get();
            bin.head.set(0);
            bin.room.set(0);
            bin.capacity.set(0);
            for _ in 0..count {
                if addr == 0 {
                    break;
                }
                let slab = Slab::holding(addr);
                let (slab, slot) = or_die(slab.and_then(|slab| Some((slab, slab.slot_at(addr)?))).ok_or(Corrupt(addr)));
                addr = next_of(slot);
                if slab.owner() == self.address() {
                    self.put_back(slab, slot.addr(), slot, 1);
                } else {
                    self.send_home(slab, slot);
                }
            }
        }
    }
}
