//! Writing and verifying a block's canaries, fill and poison. Most blocks are in slots, where all
//! three are whole units of 16 bytes; these take a path with no byte loops.

use super::block::{Block, PAINTED};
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
    /// For a block in a slot: the unit in which it ends, and the whole units of canary after that.
    #[inline(always)]
    fn rear_units(&self) -> Option<(*mut u128, Range<usize>)> {
        let last = self.end() & !(UNIT - 1);
        self.is_in_slot()
            .then(|| (last as *mut u128, last + UNIT..self.canaries()[1].end))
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
        let Some((last, rest)) = self.rear_units() else {
            return self.paint_new_large(contents);
        };
        let (canary, mask) = (self.canary_word(), FROM_BYTE[self.size % UNIT]);
        // SAFETY: all these units are in the block's room.
        unsafe {
            (self.start as *mut u128).sub(1).write(unit(canary));
            paint_units(self.start..last as usize, word);
            last.write(unit(word) & !mask | unit(canary) & mask);
            paint_units(rest, canary);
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
        let Some((last, rest)) = self.rear_units() else {
            return self.large_canaries_are_intact();
        };
        let (canary, mask) = (self.canary_word(), FROM_BYTE[self.size % UNIT]);
        // SAFETY: all these units are in the block's room.
        unsafe {
            let (front, rear) = ((self.start as *const u128).sub(1).read(), last.read());
            (front ^ unit(canary)) | (rear ^ unit(canary)) & mask == 0 && units_hold(rest, canary)
        }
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
        // SAFETY: the range is whole units of the room.
        unsafe { units_hold(self.poisoned(), poison_word()) }
    }
}

/// # Safety
/// The range must be whole units, and readable.
#[inline(always)]
unsafe fn units_hold(range: Range<usize>, word: u64) -> bool {
    // SAFETY: the caller's promise.
    let units = unsafe {
        core::slice::from_raw_parts(
            range.start as *const [u64; 2],
            (range.end - range.start) / UNIT,
        )
    };
    units.iter().fold([0; 2], |diff, found| {
        [diff[0] | found[0] ^ word, diff[1] | found[1] ^ word]
    }) == [0; 2]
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
