//! Boundary tags. A block is named by the address of its payload:
//!
//! ```text
//! | header | payload, or links while it is free ... | footer |
//! ```

use super::memory::WORD;
use super::{Address, Memory};

/// A header, two links and a footer.
pub const SMALLEST_BLOCK: u32 = 4 * WORD;

/// A size, which is a multiple of 8, and two flags.
#[derive(Clone, Copy)]
pub struct Tag(pub u32);

impl Tag {
    const USED: u32 = 1;
    /// Kept only where used blocks have no footer to tell it.
    const AFTER_FREE: u32 = 2;

    pub fn new(size: u32, is_used: bool) -> Self {
        Self(size | if is_used { Self::USED } else { 0 })
    }

    #[inline(always)]
    pub fn of(memory: &mut Memory, block: Address) -> Self {
        Self(memory.read(block - WORD))
    }

    /// The footer of the block before.
    pub fn before(memory: &mut Memory, block: Address) -> Self {
        Self(memory.read(block - 2 * WORD))
    }

    pub fn size(self) -> u32 {
        self.0 & !7
    }

    pub fn is_used(self) -> bool {
        self.0 & Self::USED != 0
    }

    pub fn is_after_free(self) -> bool {
        self.0 & Self::AFTER_FREE != 0
    }

    pub fn after_free(self, is_after_free: bool) -> Self {
        Self(self.0 & !Self::AFTER_FREE | if is_after_free { Self::AFTER_FREE } else { 0 })
    }
}

#[derive(Clone, Copy)]
pub struct Block {
    pub at: Address,
    pub size: u32,
}

impl Block {
    pub fn end(self) -> Address {
        self.at + self.size
    }
}

/// A block that is wanted: its size with tags, and the alignment of its payload.
#[derive(Clone, Copy)]
pub struct Need {
    pub size: u32,
    pub align: u32,
}

impl Need {
    /// What must be split off the front of a block at `at`: nothing, or enough for a free block.
    #[inline(always)]
    pub fn lead(self, at: Address) -> u32 {
        match at.wrapping_neg() & (self.align - 1) {
            short @ 1..SMALLEST_BLOCK => short + self.align,
            lead => lead,
        }
    }

    #[inline(always)]
    pub fn fits(self, block: Block) -> bool {
        block.size >= self.size && block.size - self.size >= self.lead(block.at)
    }
}
