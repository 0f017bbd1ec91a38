//! The slow paths of small blocks: refilling a bin, and the life of a cache's slabs.

use super::cache::Cache;
use super::class::Class;
use super::counters::{self, Event};
use super::fits::{Corrupt, SLAB};
use super::slab::{Slab, Slot};
use super::{arena, or_die, report_corruption, threads};
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};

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
}

impl Stock {
    fn append(&self, slab: Slab) {
        slab.descriptor.previous.set(self.last.get());
        slab.descriptor.next.set(0);
        Slab::with_id(self.last.get()).map_or(&self.first, |last| &last.descriptor.next).set(slab.id());
        self.last.set(slab.id());
    }

    fn unlink(&self, slab: Slab) {
        let (previous, next) = (slab.descriptor.previous.get(), slab.descriptor.next.get());
        Slab::with_id(previous).map_or(&self.first, |slab| &slab.descriptor.next).set(next);
        Slab::with_id(next).map_or(&self.last, |slab| &slab.descriptor.previous).set(previous);
    }

    /// Fills the start of `room` with free slots of one slab, and returns their number.
    fn take_slots(&self, room: &[AtomicUsize]) -> usize {
        if let Some(slab) = Slab::with_id(self.first.get()) {
            let taken = slab.take_free(room);
            if slab.is_full() {
                self.unlink(slab);
            }
            return or_die(taken);
        }
        let Some(slab) = Slab::with_id(self.fresh.get()) else {
            return 0;
        };
        let count = slab.carve(room);
        // A slab that is used up is forgotten at once, because another thread may come to reclaim it.
        if slab.carved() == slab.class().slots() {
            self.fresh.set(0);
            self.is_busy.store(true, Relaxed);
        }
        count
    }

    pub fn queue(&self) -> impl Iterator<Item = Slab> {
        core::iter::successors(Slab::with_id(self.first.get()), |slab| Slab::with_id(slab.descriptor.next.get()))
    }
}

impl Cache {
    #[inline]
    pub(super) fn allocate_small(&self, class: Class) -> Option<usize> {
        let at_hand = (self.watch.get() == 0).then(|| self.bins.pop(class)).flatten();
        at_hand.or_else(|| self.refill(class)).map(|slot| slot.hand_out().get())
    }

    #[inline(never)]
    fn refill(&self, class: Class) -> Option<Slot> {
        self.upkeep_on_miss();
        loop {
            if let Some(slot) = self.bins.pop(class) {
                return Some(slot);
            }
            // A bin that is not empty failed because of a seal. Its other slots are in doubt, and are lost.
            if let Some(damaged) = self.bins.close(class).last() {
                report_corruption(Corrupt(damaged.get()));
            }
            counters::count(Event::CacheMiss);
            self.restock(class)?;
            // Half, so that the next few frees find room as the next few requests find slots.
            self.bins.refill(class, |room| self.stocks[class.index()].take_slots(&room[..room.len() / 2]));
        }
    }

    /// Makes sure that the class has a slab with free or uncarved slots.
    fn restock(&self, class: Class) -> Option<()> {
        let stock = &self.stocks[class.index()];
        if stock.first.get() == 0 {
            self.collect_returned();
        }
        if stock.first.get() | stock.fresh.get() != 0
            || threads::from_vacant(|vacant| vacant.give_up_slab(class, self)).is_some()
        {
            return Some(());
        }
        let slab = self.take_spare().or_else(|| self.new_slab(stock.is_busy.load(Relaxed)))?;
        if slab.open(class, self.address()).is_none() {
            self.keep_spare(slab);
            return None;
        }
        stock.fresh.set(slab.id());
        Some(())
    }

    /// Passes a slab with free slots from this vacant cache to `heir`.
    fn give_up_slab(&self, class: Class, heir: &Cache) -> Option<()> {
        self.collect_returned();
        let stock = &self.stocks[class.index()];
        let slab = Slab::with_id(stock.first.get())?;
        stock.unlink(slab);
        if stock.fresh.get() == slab.id() {
            stock.fresh.set(0);
            heir.stocks[class.index()].fresh.set(slab.id());
        }
        slab.set_owner(heir.address());
        heir.stocks[class.index()].append(slab);
        Some(())
    }

    fn new_slab(&self, dense: bool) -> Option<Slab> {
        let carved = arena::allocate(self.arena.get(), SLAB, SLAB, dense)?;
        self.medium.note_growth(&carved);
        Slab::reserve(carved.block)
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

    /// Returns `count` slots to a slab of this cache's.
    pub(super) fn put_back(&self, slab: Slab, slots: impl Iterator<Item = (usize, u64)>, count: u16) {
        let (stock, was_full) = (&self.stocks[slab.class().index()], slab.is_full());
        or_die(slab.put_back(slots, count));
        match (slab.used(), was_full) {
            (1.., false) => return,
            (1.., true) => return stock.append(slab),
            (0, false) => stock.unlink(slab),
            (0, true) => {}
        }
        if stock.fresh.get() == slab.id() {
            stock.fresh.set(0);
        }
        slab.close();
        self.keep_spare(slab);
    }
}
