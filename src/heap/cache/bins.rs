//! A thread's bins: for each class, a stack of the addresses of free slots.
//!
//! ```text
//! stacks  | 0 | 0 | slot | slot | ...      | 0 | slot | ...
//!               ^ bottom   ^ top         ^ end
//! ```
//!
//! The stacks lie outside the slots, so one `malloc` never waits for the last one's cold block, and a
//! write to a freed block cannot redirect one. A bin of all zeros is closed: both empty and full.

use crate::heap::fits::ALIGN;
use crate::heap::slab::class::{self, Class, SMALL_MAX};
use crate::heap::slab::slot::Slot;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::Ordering::Release;
use core::sync::atomic::{AtomicU32, AtomicUsize, compiler_fence};

/// Where each class's stack has its zero. The last entry is the length of all stacks.
static BOTTOMS: [u16; class::COUNT + 1] = {
    let mut bottoms = [1; class::COUNT + 1];
    let mut index = 0;
    while index < class::COUNT {
        let len = match Class::with_index(index) {
            Some(class) => 1 + class.bin_limit(),
            None => 0,
        };
        bottoms[index + 1] = bottoms[index] + len as u16;
        index += 1;
    }
    bottoms
};

/// Positions in the stacks.
#[repr(C)]
struct Bin {
    top: AtomicU32,
    end: AtomicU32,
}

#[repr(C)]
pub struct Bins {
    /// The class for each size, in units of 16. All zeros sends every request to a closed bin.
    served: [AtomicU32; class::COUNT],
    bins: [Bin; class::COUNT],
    stacks: [AtomicUsize; BOTTOMS[class::COUNT] as usize],
}

fn bottom(class: Class) -> u32 {
    BOTTOMS[class.index()].into()
}

impl Bins {
    /// Whether [`Self::class_for`] gives real classes. Frees fill the bins either way.
    pub fn serve(&self, serve: bool) {
        for (units, served) in self.served.iter().enumerate() {
            served.set(if serve { Class::of((units * ALIGN).max(1)).index() as u32 } else { 0 });
        }
    }

    #[inline(always)]
    pub fn class_for(&self, len: usize) -> Option<Class> {
        // SAFETY: `serve` stores only the indexes of classes, or zero.
        (len <= SMALL_MAX).then(|| unsafe { Class::from_index(self.served[len.div_ceil(ALIGN)].get()) })
    }

    #[inline(always)]
    fn at(&self, position: u32) -> &AtomicUsize {
        // SAFETY: a bin's top and end are zero, or lie in its stack.
        unsafe { self.stacks.get_unchecked(position as usize) }
    }

    /// A guess at what `pop` will give after `pops` others.
    #[inline(always)]
    pub fn upcoming(&self, class: Class, pops: u32) -> usize {
        self.at(self.bins[class.index()].top.get().saturating_sub(pops)).get()
    }

    /// `None` also if the slot's seal is broken.
    #[inline(always)]
    pub fn pop(&self, class: Class) -> Option<Slot> {
        let bin = &self.bins[class.index()];
        let top = bin.top.get();
        // SAFETY: a stack holds free slots that only this thread uses.
        let slot = unsafe { Slot::at(self.at(top).get()) }.filter(|slot| slot.is_sealed())?;
        bin.top.set(top - 1);
        Some(slot)
    }

    /// False if the bin is full or closed.
    #[inline(always)]
    pub fn push(&self, class: Class, slot: Slot) -> bool {
        let bin = &self.bins[class.index()];
        let top = bin.top.get();
        if top == bin.end.get() {
            return false;
        }
        self.at(top + 1).set(slot.addr());
        // A signal handler that calls `exit` may allocate between the two stores.
        compiler_fence(Release);
        bin.top.set(top + 1);
        true
    }

    /// Opens a bin that is empty or closed, with room for `room` slots.
    pub fn open(&self, class: Class, room: usize) {
        let bin = &self.bins[class.index()];
        bin.top.set(bottom(class));
        bin.end.set(bottom(class) + room.min(class.bin_limit()) as u32);
    }

    /// Whether the bin is open with all the room that its class allows.
    pub fn has_full_capacity(&self, class: Class) -> bool {
        self.bins[class.index()].end.get() == bottom(class) + class.bin_limit() as u32
    }

    /// Returns the slots that it held.
    pub fn close(&self, class: Class) -> &[AtomicUsize] {
        let (bin, slots) = (&self.bins[class.index()], self.slots(class));
        bin.top.set(0);
        bin.end.set(0);
        slots
    }

    /// Oldest first.
    pub fn slots(&self, class: Class) -> &[AtomicUsize] {
        let top = self.bins[class.index()].top.get().max(bottom(class));
        &self.stacks[bottom(class) as usize + 1..top as usize + 1]
    }

    /// Opens an empty bin, and lets `fill` put slots at the start of all its room and count them.
    #[inline(always)]
    pub fn refill(&self, class: Class, fill: impl FnOnce(&[AtomicUsize]) -> usize) {
        self.open(class, class.bin_limit());
        let room = &self.stacks[bottom(class) as usize + 1..][..class.bin_limit()];
        self.bins[class.index()].top.set(bottom(class) + fill(room).min(room.len()) as u32);
    }

    /// Takes out the newest slots, and leaves the first `kept`.
    pub fn take_all_but(&self, class: Class, kept: usize) -> &[AtomicUsize] {
        let (bin, newer) = (&self.bins[class.index()], &self.slots(class)[kept..]);
        bin.top.set(bin.top.get() - newer.len() as u32);
        newer
    }
}
