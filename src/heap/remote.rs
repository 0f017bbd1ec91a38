//! Slots on their way back to their slabs, whichever thread's cache owns those.

use super::cache::Cache;
use super::class::Class;
use super::fits::{Corrupt, SLAB};
use super::free_slots::{place_of, places_of};
use super::handoff::{self, Inbox, Returnable, Returned};
use super::slab::{Slab, Slot};
use super::{or_die, threads};
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

/// A thread that frees more of other threads' slots than this puts them in its bins. One that is
/// handed just a few would share cache lines with their owner for as long as it reused them.
const SENT_BEFORE_KEEPING: u32 = 32;
/// A slot in a bin keeps its slab from being freed, for good if the thread goes idle.
const SLABS_PER_BATCH: usize = 4;
/// An owner that is idle never collects. So after sending this much, a thread looks for slabs that
/// are wholly free; and it waits longer for each that it finds is not, so the looking stays cheap.
const BYTES_PER_RECLAIM: usize = 4 << 20;
const BYTES_PER_SLAB_SEEN: usize = 1 << 10;

impl Returnable for Slab {
    fn id(self) -> u32 {
        Slab::id(self)
    }

    fn inbox(&self) -> &Inbox {
        // SAFETY: a slab with a slot in flight has an owner. Caches start with their inbox, and
        // are never freed.
        unsafe { &*(self.published_owner() as *const Inbox) }
    }

    fn returned(&self) -> &AtomicU64 {
        &self.descriptor.returned
    }

    fn returned_bits(&self) -> &[AtomicU64] {
        self.leaf.returned_slots(self.base)
    }

    fn next_in_inbox(&self) -> &AtomicU32 {
        &self.descriptor.next_in_inbox
    }
}

fn slab_of(free_slot: usize) -> Slab {
    or_die(Slab::open_around(free_slot).ok_or(Corrupt(free_slot)))
}

impl Cache {
    /// Frees a live slot of any cache's.
    #[inline(always)]
    pub(super) fn release_small(&self, slab: Slab, slot: Slot) {
        if self.welcomes(slab) {
            return self.release_welcome(slab, slot);
        }
        self.foreign_frees.set(self.foreign_frees.get() + 1);
        if self.foreign_frees.get() == SENT_BEFORE_KEEPING {
            self.tolerance.set(usize::MAX);
        }
        slab.mark(slot);
        self.send_home(&[AtomicUsize::new(slot.addr())]);
    }

    /// For a welcome slot that neither its bin nor its slab could take at once.
    pub(super) fn release_marked(&self, slot: Slot) {
        let slab = slab_of(slot.addr());
        if slab.owner() == self.address() {
            return self.put_back(slab, core::iter::once(place_of(slot.addr())), 1);
        }
        while !self.bins.push(slab.class(), slot) {
            self.make_room(slab.class());
        }
        if self.sent_bytes.get() >= BYTES_PER_RECLAIM + self.slabs_seen.get() * BYTES_PER_SLAB_SEEN {
            self.reclaim();
        }
    }

    /// A class that this thread does not allocate has a narrow bin, which only batches its frees.
    fn make_room(&self, class: Class) {
        if self.bins.is_wide(class) {
            self.send_home(self.bins.take_all_but(class, class.bin_limit() / 2));
        } else {
            let slots = self.bins.close(class);
            let per_slab = slots.len().checked_div(self.send_home(slots)).unwrap_or(1);
            self.bins.open(class, (per_slab * SLABS_PER_BATCH).min(class.bin_limit() - 1));
        }
    }

    pub(super) fn forget_foreign_frees(&self) {
        self.foreign_frees.set(0);
        self.tolerance.set(0);
    }

    /// Returns marked slots to their slabs, with one step for each run of them from the same slab.
    /// Gives the number of runs.
    fn send_home(&self, slots: &[AtomicUsize]) -> usize {
        let mut runs = 0;
        for run in slots.chunk_by(|a, b| a.get() ^ b.get() < SLAB) {
            let slab = slab_of(run[0].get());
            if slab.owner() == self.address() {
                self.put_back(slab, places_of(run), run.len() as u16);
            } else {
                self.sent_bytes.set(self.sent_bytes.get() + run.len() * slab.class().size());
                handoff::give_back(slab, places_of(run), run.len() as u16);
            }
            runs += 1;
        }
        runs
    }

    /// This thread's own slots go straight to their slabs too, until a bin opens again.
    pub(super) fn empty_bins(&self) {
        Class::all().for_each(|class| _ = self.send_home(self.bins.close(class)));
    }

    fn receive(&self, slab: Slab, returned: Returned) {
        self.put_back(slab, returned.take_bits(slab), returned.count);
    }

    pub(super) fn collect_returned(&self) {
        if !self.inbox.is_empty() {
            self.inbox.collect(Slab::with_id, |slab, returned| self.receive(slab, returned));
        }
    }

    /// Takes over and frees the slabs that wait, wholly free, in any cache's inbox.
    #[inline(never)]
    pub(super) fn reclaim(&self) {
        let reclaim_from = |cache: &Cache| {
            let take_over = |slab: Slab, returned| {
                slab.set_owner(self.address());
                self.receive(slab, returned);
            };
            if cache.inbox.is_empty() {
                1
            } else {
                cache.inbox.reclaim(Slab::with_id, |slab| slab.class().slots(), take_over)
            }
        };
        self.sent_bytes.set(0);
        self.slabs_seen.set(threads::all().map(reclaim_from).sum());
    }
}
