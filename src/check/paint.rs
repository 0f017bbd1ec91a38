//! Writing and verifying a block's canaries, fill and poison. Most blocks are in slots, where all
//! three are whole units of 16 bytes; these take a path with no byte loops.

use super::block::{Block, Home, PAINTED};
use super::pattern::{self, fill_word, poison_word};
use core::ops::Range;

const UNIT: usize = 16;

/// `[n]` selects the bytes of a unit from the `n`th on.
static FROM_BYTE: [u128; UNIT] = {
    let mut masks = [0; UNIT];
    let mut n = 0;
    while n < UNIT {
        masks[n] = u128::MAX << (8 * n);
        n += 1;
    }
    masks
};

#[inline(always)]
fn unit(word: u64) -> u128 {
    u128::from(word) << 64 | u128::from(word)
}

/// What a new block holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    Fill,
    Zeros,
}

impl Block {
    /// The unit in which the block ends, if that unit and the one before the block are all its canaries.
    #[inline(always)]
    fn last_unit(&self) -> Option<*mut u128> {
        let last = self.end() & !(UNIT - 1);
        matches!(self.home, Home::Room(room) if last + UNIT == room.start + room.len && room.second_note.is_none())
            .then_some(last as *mut u128)
    }

    /// Prepares a new block. Beyond `PAINTED` bytes, and with `Zeros` in anything but a slot, the
    /// memory must be zero already.
    #[inline(always)]
    pub(super) fn paint_new(&self, contents: Contents) {
        let word = if contents == Contents::Fill {
            fill_word()
        } else {
            0
        };
        let Some(last) = self.last_unit() else {
            return self.paint_new_large(contents);
        };
        let (canary, mask) = (unit(self.canary_word()), FROM_BYTE[self.size % UNIT]);
        // SAFETY: the units from the one before the block to the last are its room.
        unsafe {
            (self.start as *mut u128).sub(1).write(canary);
            paint_units(self.start..last as usize, word);
            last.write(unit(word) & !mask | canary & mask);
        }
    }

    #[inline(never)]
    fn paint_new_large(self, contents: Contents) {
        let in_slot = matches!(self.home, Home::Room(room) if room.second_note.is_none());
        if contents == Contents::Fill {
            self.fill(0..self.size);
        } else if in_slot {
            // SAFETY: the block is new.
            unsafe { pattern::paint(self.start..self.end(), 0) };
        }
        self.paint_canaries();
    }

    /// Fills these offsets of the block, which hold nothing of the program's.
    pub(super) fn fill(&self, offsets: Range<usize>) {
        // SAFETY: the offsets are in the block.
        unsafe {
            pattern::paint(
                self.start + offsets.start..self.start + offsets.end.min(offsets.start + PAINTED),
                fill_word(),
            )
        };
    }

    pub(super) fn paint_canaries(&self) {
        for canary in self.canaries() {
            // SAFETY: canaries lie in the block's room or open pages.
            unsafe { pattern::paint(canary, self.canary_word()) };
        }
    }

    #[inline(always)]
    pub(super) fn canaries_are_intact(&self) -> bool {
        let Some(last) = self.last_unit() else {
            return self.large_canaries_are_intact();
        };
        let canary = unit(self.canary_word());
        // SAFETY: both units are in the room.
        let (front, rear) = unsafe { ((self.start as *const u128).sub(1).read(), last.read()) };
        (front ^ canary) | (rear ^ canary) & FROM_BYTE[self.size % UNIT] == 0
    }

    #[inline(never)]
    fn large_canaries_are_intact(self) -> bool {
        // SAFETY: canaries lie in the block's room or open pages.
        self.canaries()
            .into_iter()
            .all(|canary| unsafe { pattern::is_intact(canary, self.canary_word()) })
    }

    /// For a block in a room that the program has given up.
    #[inline(always)]
    pub(super) fn poison(&self) {
        // SAFETY: the range is whole units of the room.
        unsafe { paint_units(self.poisoned(), poison_word()) };
    }

    #[inline(always)]
    pub(super) fn poison_is_intact(&self) -> bool {
        let range = self.poisoned();
        // SAFETY: the range is whole units of the room.
        let units = unsafe {
            core::slice::from_raw_parts(range.start as *const [u64; 2], range.len() / UNIT)
        };
        let word = poison_word();
        units.iter().fold([0; 2], |diff, found| {
            [diff[0] | found[0] ^ word, diff[1] | found[1] ^ word]
        }) == [0; 2]
    }
}

/// # Safety
/// The range must be whole units, and ours to overwrite.
#[inline(always)]
unsafe fn paint_units(range: Range<usize>, word: u64) {
    // SAFETY: the caller's promise.
    unsafe {
        core::slice::from_raw_parts_mut(
            range.start as *mut [u64; 2],
            (range.end - range.start) / UNIT,
        )
    }
    .fill([word; 2]);
}
