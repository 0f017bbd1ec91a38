//! Writing and verifying a block's canaries, fill and poison. Most blocks are in slots, where all
//! three are whole units of 16 bytes; these take a path with no byte loops.

use super::block::{Block, PAINTED};
use super::pattern::{self, fill_word, poison_word};
use crate::sys::options;
use crate::sys::unit::{self, UNIT, Unit};
use core::ops::Range;

/// What a new block holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    Fill,
    Zeros,
}

/// For a block in a slot: the unit in which it ends, and the last unit of its canary.
#[inline(always)]
fn rear_units(block: &Block) -> (usize, usize) {
    (block.end() & !(UNIT - 1), (block.canaries()[1].end - 1) & !(UNIT - 1))
}

/// Prepares a new block. Beyond `PAINTED` bytes, and with `Zeros` in anything but a slot, the
/// memory must be zero already.
#[inline(always)]
pub(super) fn new_block(block: &Block, contents: Contents) {
    if !block.is_in_slot() {
        return new_large_block(*block, contents);
    }
    let inside = Unit::of(if contents == Contents::Fill { fill_word() } else { 0 });
    let (canary, (shared, last)) = (Unit::of(block.canary_word()), rear_units(block));
    // SAFETY: all these units are in the block's chunk.
    unsafe {
        canary.write(block.start - UNIT);
        unit::each(block.start, shared, |addr| inside.write(addr));
        inside.against(inside.against(canary).without_first(block.size)).write(shared);
        if last != shared {
            unit::each(shared + UNIT, last, |addr| canary.write(addr));
        }
    }
}

#[inline(never)]
fn new_large_block(block: Block, contents: Contents) {
    if contents == Contents::Fill {
        fill(&block, 0..block.size);
    }
    canaries(&block);
}

/// Fills these offsets of the block, which hold nothing of the program's.
pub(super) fn fill(block: &Block, offsets: Range<usize>) {
    let start = block.start + offsets.start;
    let len = if options::get().malloc_fill.is_some() { offsets.len() } else { offsets.len().min(PAINTED) };
    // SAFETY: the offsets are in the block.
    unsafe { pattern::paint(start..start + len, fill_word()) };
}

pub(super) fn canaries(block: &Block) {
    for canary in block.canaries() {
        // SAFETY: canaries lie in the block's chunk or open pages.
        unsafe { pattern::paint(canary, block.canary_word()) };
    }
}

#[inline(always)]
pub(super) fn canaries_are_intact(block: &Block) -> bool {
    if !block.is_in_slot() {
        return large_canaries_are_intact(*block);
    }
    let (canary, (shared, last)) = (Unit::of(block.canary_word()), rear_units(block));
    // SAFETY: all these units are in the block's chunk.
    unsafe {
        let rear = Unit::read(shared).against(canary).without_first(block.size);
        Unit::read(block.start - UNIT).against(canary).or(rear).is_zero()
            && (last == shared || units_hold(shared + UNIT, last, canary))
    }
}

#[inline(never)]
fn large_canaries_are_intact(block: Block) -> bool {
    // SAFETY: canaries lie in the block's chunk or open pages.
    let is_intact = |canary| unsafe { pattern::is_intact(canary, block.canary_word()) };
    block.canaries().into_iter().all(is_intact)
}

/// For a block in a chunk that the program has given up.
#[inline(always)]
pub(super) fn poison(block: &Block) {
    let (range, poison) = (block.poisoned(), Unit::of(poison_word()));
    // SAFETY: the range is whole units of the chunk.
    unit::each(range.start, range.end - UNIT, |addr| unsafe { poison.write(addr) });
}

#[inline(always)]
pub(super) fn poison_is_intact(block: &Block) -> bool {
    // SAFETY: the range is whole units of the chunk.
    unsafe { holds_poison(block.poisoned()) }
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
