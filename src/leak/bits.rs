//! The scan's byte in each block's metadata.
//!
//! ```text
//! 7 6          5          4             3         2 1 0
//! generation   reported   before mark   ignored   verdict
//! ```

use crate::check::{self, Block, NEW_BLOCK_BITS, NewBlockBits};
use core::sync::atomic::Ordering::Relaxed;

const VERDICT: u8 = 0b111;
/// Counts forks: a block of another generation was inherited.
const GENERATION: u8 = 0b11 << 6;
const ONE_GENERATION: u8 = 1 << 6;

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Flag {
    Ignored = 1 << 3,
    BeforeMark = 1 << 4,
    Reported = 1 << 5,
}

/// What the present scan has made of a block so far.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Verdict {
    Unseen,
    Reached,
    /// No leak, but what it holds is dead. After the sweep: not the program's to free.
    Retired,
    Possible,
    /// Lost, and another lost block points to it.
    Held,
    /// Held, and met in the search for cycles.
    Explored,
    /// Lost, and put in a group.
    Counted,
}

const _: () = assert!((Verdict::Counted as u8) < check::BEING_VERIFIED);

impl Verdict {
    #[inline(always)]
    pub fn is_on(self, block: &Block) -> bool {
        block.scan_bits() & VERDICT == self as u8
    }

    #[inline(always)]
    pub fn set(self, block: &Block) {
        block.set_scan_bits(block.scan_bits() & !VERDICT | self as u8);
    }

    /// Moves a block on from `before`. False if it was not there.
    #[inline(always)]
    pub fn replace(self, before: Self, block: &Block) -> bool {
        let applies = before.is_on(block) && !is_inherited(block);
        if applies {
            self.set(block);
        }
        applies
    }
}

/// New blocks count as reached until this is dropped.
pub struct BornReached(());

impl BornReached {
    pub fn new() -> Self {
        NEW_BLOCK_BITS.store(generation() | Verdict::Reached as u8, Relaxed);
        Self(())
    }
}

impl Drop for BornReached {
    fn drop(&mut self) {
        NEW_BLOCK_BITS.store(generation(), Relaxed);
    }
}

impl Flag {
    #[inline(always)]
    pub fn is_on(self, block: &Block) -> bool {
        self.is_in(block.scan_bits())
    }

    #[inline(always)]
    pub fn is_in(self, bits: u8) -> bool {
        bits & self as u8 != 0
    }

    pub fn set(self, block: &Block) {
        block.set_scan_bits(block.scan_bits() | self as u8);
    }
}

thread_word!(
    /// How deeply this thread has nested `__lsan_disable`.
    IgnoreDepth
);

/// Nests or unnests a stretch in which this thread's new blocks are ignored. False if none is open
/// to unnest.
pub fn ignore_new_blocks(change: isize) -> bool {
    let Some(depth) = IgnoreDepth::get().checked_add_signed(change) else {
        return false;
    };
    IgnoreDepth::set(depth);
    NewBlockBits::set(if depth == 0 { 0 } else { Flag::Ignored as usize });
    true
}

#[inline(always)]
fn generation() -> u8 {
    NEW_BLOCK_BITS.load(Relaxed) & GENERATION
}

/// Inherited blocks are roots. They are never marked, so their pages stay shared with the parent.
#[inline(always)]
pub fn is_inherited(block: &Block) -> bool {
    are_inherited(block.scan_bits())
}

#[inline(always)]
pub fn are_inherited(bits: u8) -> bool {
    bits & GENERATION != generation()
}

/// Touches no block, except in every third generation, when the numbers run out.
pub fn start_generation() {
    let next = generation().checked_add(ONE_GENERATION).unwrap_or_else(|| {
        check::pause().for_each_block(|block| block.set_scan_bits(block.scan_bits() & !GENERATION));
        check::annotations::for_each_block(|block| block.scan_bits &= !GENERATION);
        ONE_GENERATION
    });
    NEW_BLOCK_BITS.store(next, Relaxed);
}
