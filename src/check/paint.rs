//! Writing and verifying a block's canaries, fill and poison. Most blocks are in slots, where all
//! three are whole units of 16 bytes; these take a path with no byte loops.

use super::block::{Block, PAINTED};
use super::pattern::{self, fill_word, poison_word};
use crate::sys::unit::{self, UNIT, Unit};
use core::ops::Range;

/// What a new block holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    Fill,
    Zeros,
}

impl Block {
    /// For a block in a slot: the unit in which it ends, and the last unit of its canary.
    #[inline(always)]
    fn rear_units(&self) -> (usize, usize) {
        (self.end() & !(UNIT - 1), (self.canaries()[1].end - 1) & !(UNIT - 1))
    }

    /// Prepares a new block. Beyond `PAINTED` bytes, and with `Zeros` in anything but a slot, the
    /// memory must be zero already.
    #[inline(always)]
    pub(super) fn paint_new(&self, contents: Contents) {
        if !self.is_in_slot() {
            return self.paint_new_large(contents);
        }
        let inside = Unit::of(if contents == Contents::Fill { fill_word() } else { 0 });
        let (canary, (shared, last)) = (Unit::of(self.canary_word()), self.rear_units());
        // SAFETY: all these units are in the block's room.
        unsafe {
            canary.write(self.start - UNIT);
            unit::each(self.start, shared, |addr| inside.write(addr));
            inside.against(inside.against(canary).without_first(self.size)).write(shared);
            if last != shared {
                unit::each(shared + UNIT, last, |addr| canary.write(addr));
            }
        }
    }

    #[inline(never)]
    fn paint_new_large(self, contents: Contents) {
        if contents == Contents::Fill {
            self.fill(0..self.size);
        }
        self.paint_canaries();
    }

    /// Fills these offsets of the block, which hold nothing of the program's.
    pub(super) fn fill(&self, offsets: Range<usize>) {
        let start = self.start + offsets.start;
        // SAFETY: the offsets are in the block.
        unsafe { pattern::paint(start..start + offsets.len().min(PAINTED), fill_word()) };
    }

    pub(super) fn paint_canaries(&self) {
        for canary in self.canaries() {
            // SAFETY: canaries lie in the block's room or open pages.
            unsafe { pattern::paint(canary, self.canary_word()) };
        }
    }

    #[inline(always)]
    pub(super) fn canaries_are_intact(&self) -> bool {
        if !self.is_in_slot() {
            return self.large_canaries_are_intact();
        }
        let (canary, (shared, last)) = (Unit::of(self.canary_word()), self.rear_units());
        // SAFETY: all these units are in the block's room.
        unsafe {
            let rear = Unit::read(shared).against(canary).without_first(self.size);
            Unit::read(self.start - UNIT).against(canary).or(rear).is_zero()
                && (last == shared || units_hold(shared + UNIT, last, canary))
        }
    }

    #[inline(never)]
    fn large_canaries_are_intact(self) -> bool {
        // SAFETY: canaries lie in the block's room or open pages.
        let is_intact = |canary| unsafe { pattern::is_intact(canary, self.canary_word()) };
        self.canaries().into_iter().all(is_intact)
    }

    /// For a block in a room that the program has given up.
    #[inline(always)]
    pub(super) fn poison(&self) {
        let (range, poison) = (self.poisoned(), Unit::of(poison_word()));
        // SAFETY: the range is whole units of the room.
        unit::each(range.start, range.end - UNIT, |addr| unsafe { poison.write(addr) });
    }

    #[inline(always)]
    pub(super) fn poison_is_intact(&self) -> bool {
        // SAFETY: the range is whole units of the room.
        unsafe { holds_poison(self.poisoned()) }
    }
}

/// # Safety
/// The range must be one or more whole units, and readable.
#[inline(always)]
pub(super) unsafe fn holds_poison(range: Range<usize>) -> bool {
    // SAFETY: the caller's promise.
    unsafe { units_hold(range.start, range.end - UNIT, Unit::of(poison_word())) }
}

/// # Safety
/// The units from `first` to `last` must be readable.
#[inline(always)]
unsafe fn units_hold(first: usize, last: usize, expected: Unit) -> bool {
    let mut difference = Unit::of(0);
    unit::each(first, last, |addr| {
        // SAFETY: the caller's promise.
        let found = unsafe { Unit::read(addr) };
        difference = difference.or(found.against(expected));
    });
    difference.is_zero()
}
