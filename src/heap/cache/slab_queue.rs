//! A cache's slabs of one size class.

use crate::heap::errors::or_die;
use crate::heap::slab::Slab;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

/// Slabs are named by their ids.
pub struct SlabQueue {
    /// The queue of slabs that have free slots. The oldest has had the most time to gather more.
    pub first: AtomicU32,
    last: AtomicU32,
    /// The slab that is being carved.
    pub fresh: AtomicU32,
    /// The class has used up a slab, so it is likely to use up the next.
    pub is_busy: AtomicBool,
}

impl SlabQueue {
    pub fn append(&self, slab: Slab) {
        slab.descriptor.previous.set(self.last.get());
        slab.descriptor.next.set(0);
        Slab::with_id(self.last.get()).map_or(&self.first, |last| &last.descriptor.next).set(slab.id());
        self.last.set(slab.id());
    }

    pub fn unlink(&self, slab: Slab) {
        let (previous, next) = (slab.descriptor.previous.get(), slab.descriptor.next.get());
        Slab::with_id(previous).map_or(&self.first, |slab| &slab.descriptor.next).set(next);
        Slab::with_id(next).map_or(&self.last, |slab| &slab.descriptor.previous).set(previous);
    }

    /// Fills the start of `room` with free slots of one slab, and returns their number.
    pub fn take_slots(&self, room: &[AtomicUsize]) -> usize {
        if let Some(slab) = Slab::with_id(self.first.get()) {
            let taken = slab.free_slots().take(room);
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

    pub fn iter(&self) -> impl Iterator<Item = Slab> {
        core::iter::successors(Slab::with_id(self.first.get()), |slab| Slab::with_id(slab.descriptor.next.get()))
    }
}
