//! A thread's recently freed medium blocks, whichever arena they came from. They keep their exact
//! sizes: a request takes one that is a little larger rather than being rounded up itself.

use super::cache::Cache;
use super::counters::{self, Event};
use super::fits::{ALIGN, Carved, SLAB, Used};
use super::medium::{self, Medium};
use super::{arena, map, threads};
use crate::sys::relaxed::Plain;
use core::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};

const CLASS_BITS: u32 = 3;
const FIRST_POWER: u32 = 10;
/// Blocks up to 512 KiB. Work on a larger one dwarfs the arena's lock.
const CLASSES: usize = 9 << CLASS_BITS;
const DEPTH: usize = 8;
/// What is cached cannot coalesce, so these trade memory for trips to the arena.
const SHARED_BUDGET: usize = 4 << 20;
const LEAST_BUDGET: usize = 128 << 10;
/// Blocks of other arenas go back this many at a time, or this much, under one lock.
const BATCH: usize = 32;
const BATCH_BYTES: usize = 128 << 10;
/// An entry is `size / 16 << ADDRESS_BITS | payload / 16`.
const ADDRESS_BITS: u32 = 43;

pub struct MediumCache {
    bytes: AtomicUsize,
    /// Zero in a thread that has only freed.
    budget: AtomicUsize,
    /// The last class is always empty, so that each of the others has a next one.
    counts: [AtomicU8; CLASSES + 1],
    entries: [[AtomicU64; DEPTH]; CLASSES],
    /// The payloads of blocks that wait to go back to other threads' arenas, and their total size.
    leaving: [AtomicUsize; BATCH],
    leaving_count: AtomicUsize,
    leaving_bytes: AtomicUsize,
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
        if class >= CLASSES || bytes > self.budget.get() {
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

    /// Returns the size of the batch and the idle bytes of its arena, if this block completed one.
    fn send_home(&self, medium: Medium) -> Option<(usize, usize)> {
        medium.set_live(false);
        let (count, bytes) = (
            self.leaving_count.get() + 1,
            self.leaving_bytes.get() + medium.block.size,
        );
        self.leaving[count - 1].set(medium.block.payload);
        self.leaving_count.set(count);
        self.leaving_bytes.set(bytes);
        (count == BATCH || bytes >= BATCH_BYTES).then(|| (bytes, self.send_batch()))
    }

    fn send_batch(&self) -> usize {
        let batch = &self.leaving[..self.leaving_count.get()];
        self.leaving_count.set(0);
        self.leaving_bytes.set(0);
        arena::release_all(
            batch
                .iter()
                .filter_map(|payload| Medium::at(payload.get()))
                .map(Medium::into_block),
        )
    }

    /// The size of all the blocks that it holds.
    pub fn held_bytes(&self) -> usize {
        self.bytes.get() + self.leaving_bytes.get()
    }

    pub fn flush(&self) {
        self.send_batch();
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
        self.medium.budget.set(
            (SHARED_BUDGET / threads::occupied().max(1)).clamp(LEAST_BUDGET, SHARED_BUDGET / 2),
        );
        // A larger block may be a coroutine's stack, or a buffer that is mostly never written.
        let carved = arena::allocate(self.arena.get(), size, align, size <= SLAB)?;
        if Medium::enter(carved.block).is_none() {
            arena::release(carved.block);
            return None;
        }
        Some(carved)
    }

    #[inline]
    pub(super) fn release_medium(&self, medium: Medium) {
        if self.watch.get() != 0 || !self.medium.keep(medium) {
            self.release_to_arena(medium);
        }
    }

    #[inline(never)]
    fn release_to_arena(&self, medium: Medium) {
        if map::arena(medium.block.payload) == Some(self.arena.get()) {
            self.note_idle(medium.block.size, arena::release(medium.into_block()));
        } else if let Some((size, idle_bytes)) = self.medium.send_home(medium) {
            self.note_idle(size, idle_bytes);
        }
    }
}
