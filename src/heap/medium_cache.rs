//! A thread's recently freed medium blocks, whichever arena they came from. They keep their exact
//! sizes: a request takes one that is a little larger rather than being rounded up itself.

use super::arena;
use super::cache::Cache;
use super::counters::{self, Event};
use super::fits::{ALIGN, Carved, Used};
use super::medium::{self, Medium};
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};

const CLASS_BITS: u32 = 3;
const FIRST_POWER: u32 = 10;
/// Blocks up to 512 KiB. Work on a larger one dwarfs the arena's lock.
const CLASSES: usize = 9 << CLASS_BITS;
const DEPTH: usize = 8;
/// What is cached cannot coalesce, so this trades memory per thread for trips to the arena.
const BUDGET: usize = 2 << 20;
/// An entry is `size / 16 << ADDRESS_BITS | payload / 16`.
const ADDRESS_BITS: u32 = 43;

pub struct MediumCache {
    pub bytes: AtomicUsize,
    /// The last class is always empty, so that each of the others has a next one.
    counts: [AtomicU8; CLASSES + 1],
    entries: [[AtomicU64; DEPTH]; CLASSES],
}

#[inline(always)]
fn class_of(size: usize) -> usize {
    let power = size.ilog2();
    ((power - FIRST_POWER) << CLASS_BITS) as usize
        | (size >> (power - CLASS_BITS)) & ((1 << CLASS_BITS) - 1)
}

impl MediumCache {
    /// The newest block of `class`, if it has at least `size` bytes.
    #[inline(always)]
    fn take_from(&self, class: usize, size: usize) -> Option<Medium> {
        let count = self.counts[class].get().checked_sub(1)?;
        let entry = self.entries[class][usize::from(count)].get() as usize;
        let found = (entry >> ADDRESS_BITS) * ALIGN;
        if found < size {
            return None;
        }
        self.counts[class].set(count);
        self.bytes.set(self.bytes.get() - found);
        Medium::at(entry % (1 << ADDRESS_BITS) * ALIGN)
    }

    #[inline(always)]
    fn take(&self, size: usize) -> Option<Medium> {
        let class = Some(class_of(size)).filter(|&class| class < CLASSES)?;
        self.take_from(class, size)
            .or_else(|| self.take_from(class + 1, size))
    }

    #[inline(always)]
    fn keep(&self, medium: Medium) -> bool {
        let Used { payload, size } = medium.block;
        let (class, bytes) = (class_of(size), self.bytes.get() + size);
        if class >= CLASSES || bytes > BUDGET {
            return false;
        }
        let count = self.counts[class].get();
        let Some(entry) = self.entries[class].get(usize::from(count)) else {
            return false;
        };
        medium.set_live(false);
        entry.set(((size / ALIGN) << ADDRESS_BITS | (payload / ALIGN)) as u64);
        self.counts[class].set(count + 1);
        self.bytes.set(bytes);
        true
    }

    pub fn flush(&self) {
        for class in 0..if self.bytes.get() == 0 { 0 } else { CLASSES } {
            while let Some(medium) = self.take_from(class, 0) {
                arena::release(medium.into_block());
            }
        }
    }
}

impl Cache {
    #[inline]
    pub(super) fn allocate_medium(&self, len: usize, align: usize) -> Option<Carved> {
        let size = medium::block_size(len);
        if align <= ALIGN
            && self.watch.get() == 0
            && let Some(medium) = self.medium.take(size)
        {
            medium.set_live(true);
            return Some(Carved {
                block: medium.block,
                zeros: 0..0,
            });
        }
        self.carve_medium(size, align)
    }

    #[inline(never)]
    fn carve_medium(&self, size: usize, align: usize) -> Option<Carved> {
        counters::count(Event::CacheMiss);
        self.upkeep_on_refill();
        let carved = arena::allocate(self.arena.get(), size, align)?;
        if Medium::enter(carved.block).is_none() {
            arena::release(carved.block);
            return None;
        }
        Some(carved)
    }

    #[inline]
    pub(super) fn release_medium(&self, medium: Medium) {
        if self.watch.get() != 0 || !self.medium.keep(medium) {
            self.note_idle(medium.block.size, arena::release(medium.into_block()));
        }
    }
}
