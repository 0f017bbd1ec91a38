//! A thread's recently freed medium blocks, whichever arena they came from.
//!
//! Where the program asks for one size of a class again and again, new blocks have exactly that
//! size. Where sizes vary they are rounded up, so that any cached block suits any request.

use crate::heap::arena::medium::Medium;
use crate::heap::fits::{ALIGN, Carved, Used};
use crate::heap::pages::system;
use crate::heap::{arena, tuning};
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

const CLASS_BITS: u32 = 3;
const FIRST_POWER: u32 = 10;
/// Blocks up to 512 KiB. Work on a larger one dwarfs the arena's lock.
const CLASSES: usize = 9 << CLASS_BITS;
/// A request that its own class cannot meet may have a block from the next two.
const CLASSES_TRIED: usize = 3;
const DEPTH: usize = 16;
/// What is cached cannot coalesce, so these trade memory for trips to the arena.
/// All threads share a fixed amount and a fraction of the heap.
const SHARED_BUDGET: usize = 512 << 10;
const HEAP_SHARE: usize = 16;
const MOST_BUDGET: usize = 16 << 20;
const CROWDING: usize = 3;
const LEAST_BUDGET: usize = 256 << 10;
/// Each time a thread has grown the heap by this much, its classes that were not asked for give way.
const GROWTH_PER_SHEDDING: usize = 512 << 10;
/// Blocks of other arenas go back this many at a time, or this much, under one lock.
const BATCH: usize = 32;
const BATCH_BYTES: usize = 128 << 10;
/// An entry is `size / 16 << ADDRESS_BITS | payload / 16`.
const ADDRESS_BITS: u32 = 43;

pub struct MediumCache {
    bytes: AtomicUsize,
    /// Zero in a thread that has only freed, or that checks the clock.
    budget: AtomicUsize,
    counts: [AtomicU8; CLASSES],
    /// Whether each class has provided a block since `grown` was last zero.
    is_wanted: [AtomicBool; CLASSES],
    /// Bytes of new pages that this thread has put to use.
    grown: AtomicUsize,
    /// The size that each class last failed to provide.
    last_missed: [AtomicU32; CLASSES],
    /// The payloads of blocks that wait to go back to other threads' arenas, and their total size.
    leaving: [AtomicUsize; BATCH],
    leaving_count: AtomicUsize,
    leaving_bytes: AtomicUsize,
    entries: [[AtomicU64; DEPTH]; CLASSES],
}

/// A class ends two units above a round number: one for the tag, one that the core may add. The
/// class is the exponent and the first digits of the size as a float.
#[inline(always)]
fn class_of(size: usize) -> usize {
    let leading_bits = |size: usize| (size as i32 as f32).to_bits() >> (f32::MANTISSA_DIGITS - 1 - CLASS_BITS);
    leading_bits(size - 2 * ALIGN - 1).saturating_sub(leading_bits(1 << FIRST_POWER)) as usize
}

fn usual_size(class: usize) -> usize {
    let steps = (1 << CLASS_BITS) + class % (1 << CLASS_BITS) + 1;
    (steps << (FIRST_POWER - CLASS_BITS) << (class >> CLASS_BITS)) + ALIGN
}

impl MediumCache {
    /// The newest block of `class`, if it has at least `size` bytes and this alignment.
    #[inline(always)]
    fn take_from(&self, class: usize, size: usize, align: usize) -> Option<Medium> {
        let count = self.counts.get(class)?.get().checked_sub(1)?;
        let entry = self.entries[class][usize::from(count) % DEPTH].get() as usize;
        let block = Used { payload: entry % (1 << ADDRESS_BITS) * ALIGN, size: (entry >> ADDRESS_BITS) * ALIGN };
        if block.size < size || block.payload & (align - 1) != 0 {
            return None;
        }
        self.counts[class].set(count);
        self.bytes.set(self.bytes.get() - block.size);
        Medium::of(block)
    }

    #[inline(always)]
    fn hand_out(&self, class: usize, size: usize, align: usize) -> Option<Used> {
        let medium = self.take_from(class, size, align)?;
        self.is_wanted[class].store(true, Relaxed);
        medium.set_live(true);
        Some(medium.block)
    }

    /// A block of the request's own class. `None` changes nothing.
    #[inline(always)]
    pub fn take(&self, size: usize, align: usize) -> Option<Used> {
        self.hand_out(class_of(size), size, align)
    }

    /// The same, or a slightly larger one.
    #[inline(always)]
    pub fn take_near(&self, size: usize, align: usize) -> Option<Used> {
        (0..CLASSES_TRIED).find_map(|step| self.hand_out(class_of(size) + step, size, align))
    }

    /// Gives the cache its share, as one of so many threads.
    pub fn set_budget(&self, threads: usize) {
        let shared = SHARED_BUDGET + system::all_region_bytes() / HEAP_SHARE;
        let share = (shared / threads.max(1)).clamp(LEAST_BUDGET, MOST_BUDGET);
        // Too little to keep a block that should go back at once.
        let most = tuning::unmapped_from().map_or(usize::MAX, |size| size.saturating_mul(CROWDING));
        self.budget.set(share.min(most));
    }

    /// The size to carve after a miss. A cached block that did not suit goes, or it would hide
    /// those beneath it.
    pub fn after_miss(&self, size: usize) -> usize {
        let class = class_of(size);
        let Some(last_missed) = self.last_missed.get(class) else {
            return size;
        };
        if let Some(unsuited) = self.take_from(class, 0, ALIGN) {
            arena::release(unsuited.into_block());
        }
        let repeats = last_missed.get() as usize == size;
        last_missed.set(size as u32);
        if repeats { size } else { size.max(usual_size(class)) }
    }

    #[inline(always)]
    pub fn keep(&self, medium: Medium) -> bool {
        let Used { payload, size } = medium.block;
        let (class, bytes) = (class_of(size), self.bytes.get() + size);
        // Large blocks stop sooner, or a few of them would crowd out many small ones.
        if class >= CLASSES || bytes + size * CROWDING > self.budget.get() {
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
    pub fn batch_remote(&self, medium: Medium) -> Option<(usize, usize)> {
        medium.set_live(false);
        let (count, bytes) = (self.leaving_count.get() + 1, self.leaving_bytes.get() + medium.block.size);
        self.leaving[count - 1].set(medium.block.payload);
        self.leaving_count.set(count);
        self.leaving_bytes.set(bytes);
        (count == BATCH || bytes >= BATCH_BYTES).then(|| (bytes, self.send_batch()))
    }

    fn send_batch(&self) -> usize {
        let batch = &self.leaving[..self.leaving_count.get()];
        self.leaving_count.set(0);
        self.leaving_bytes.set(0);
        arena::release_all(batch.iter().filter_map(|payload| Medium::at(payload.get())).map(Medium::into_block))
    }

    /// The size of all the blocks that it holds.
    pub fn held_bytes(&self) -> usize {
        self.bytes.get() + self.leaving_bytes.get()
    }

    fn empty(&self, class: usize) {
        arena::release_all(core::iter::from_fn(|| self.take_from(class, 0, ALIGN)).map(Medium::into_block));
    }

    pub fn flush(&self) {
        self.send_batch();
        (0..CLASSES).filter(|&class| self.counts[class].get() != 0).for_each(|class| self.empty(class));
    }

    /// Until the next miss that does not check the clock.
    pub fn close(&self) {
        self.budget.set(0);
        self.flush();
    }

    /// Keeps blocks that nobody asks for from adding to the heap's peak.
    pub fn note_growth(&self, carved: &Carved) {
        self.grown.set(self.grown.get() + carved.zeros.len());
        if self.grown.get() < GROWTH_PER_SHEDDING {
            return;
        }
        self.grown.set(0);
        for (class, is_wanted) in self.is_wanted.iter().enumerate() {
            if !is_wanted.load(Relaxed) && self.counts[class].get() != 0 {
                self.empty(class);
            }
            is_wanted.store(false, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rounded_block_stays_in_its_class_and_wastes_an_eighth_at_most() {
        for size in (1024..512 << 10).step_by(ALIGN) {
            let (class, usual) = (class_of(size), usual_size(class_of(size)));
            assert_eq!([class_of(usual), class_of(usual + ALIGN)], [class; 2]);
            assert!((size - ALIGN..=size + size / 8 + ALIGN).contains(&usual), "{size}");
        }
    }
}
