//! The binary buddy system. A block of 2^k bytes lies at a multiple of 2^k from the base, and merges
//! only with the other half of its parent. Its header is one word.

use super::lists::Lists;
use super::memory::{PAGE, WORD};
use super::tags::{SMALLEST_BLOCK, Tag};
use super::{Address, Design, Memory, Policy};

/// Marks the word before a payload that was moved up to align it. The rest of the word says how far.
const MOVED: u32 = 4;

pub struct Buddy {
    /// One for each power of two.
    lists: Lists,
    /// The payload of the block at offset 0.
    base: Address,
    alignment: u32,
}

fn size_with_header(size: u32) -> Option<u32> {
    size.checked_add(WORD)?.max(SMALLEST_BLOCK).checked_next_power_of_two()
}

impl Buddy {
    pub fn new(policy: &Policy, memory: &mut Memory) -> Option<Self> {
        let lists = Lists::new(u32::BITS, policy.order, memory)?;
        memory.align_end(policy.alignment(), WORD)?;
        Some(Self { lists, base: memory.end() + WORD, alignment: policy.alignment() })
    }

    fn span(&self, memory: &Memory) -> u32 {
        memory.end() + WORD - self.base
    }

    fn add_free(&mut self, memory: &mut Memory, block: Address, size: u32) {
        memory.write(block - WORD, Tag::new(size, false).0);
        self.lists.insert(memory, size.ilog2(), block);
    }

    fn coalesce(&mut self, memory: &mut Memory, block: Address, mut size: u32) {
        let mut offset = block - self.base;
        while offset ^ size < self.span(memory) {
            let buddy = self.base + (offset ^ size);
            if Tag::of(memory, buddy).0 != Tag::new(size, false).0 {
                break;
            }
            self.lists.remove(memory, size.ilog2(), buddy);
            (offset, size) = (offset & !size, size * 2);
        }
        self.add_free(memory, self.base + offset, size);
    }

    /// Adds the largest block that may lie at the end and is not more than is wanted: at most a doubling.
    fn grow(&mut self, memory: &mut Memory, wanted: u32) -> Option<()> {
        let size = match self.span(memory) {
            0 => PAGE,
            span => wanted.max(PAGE).min(1 << span.trailing_zeros()),
        };
        let block = memory.sbrk(size)? + WORD;
        self.coalesce(memory, block, size);
        Some(())
    }

    /// Frees upper halves until the block has `wanted` bytes, and marks it as used.
    fn split(&mut self, memory: &mut Memory, block: Address, mut size: u32, wanted: u32) {
        while size > wanted {
            size /= 2;
            self.add_free(memory, block + size, size);
        }
        memory.write(block - WORD, Tag::new(size, true).0);
    }

    fn block_of(memory: &mut Memory, payload: Address) -> Address {
        let word = memory.read(payload - WORD);
        if word & MOVED == 0 { payload } else { payload - (word - MOVED) }
    }
}

impl Design for Buddy {
    fn allocate(&mut self, memory: &mut Memory, size: u32, align: u32) -> Option<Address> {
        let wanted = size_with_header(size.checked_add(align.saturating_sub(self.alignment))?)?;
        let list = loop {
            match self.lists.first_occupied(wanted.ilog2()) {
                Some(list) => break list,
                None => self.grow(memory, wanted)?,
            }
        };
        memory.examined += 1;
        let block = self.lists.first(memory, list);
        self.lists.remove(memory, list, block);
        self.split(memory, block, 1 << list, wanted);
        let payload = block.next_multiple_of(align);
        if payload != block {
            memory.write(payload - WORD, (payload - block) | MOVED);
        }
        Some(payload)
    }

    fn release(&mut self, memory: &mut Memory, payload: Address) {
        let block = Self::block_of(memory, payload);
        let size = Tag::of(memory, block).size();
        self.coalesce(memory, block, size);
    }

    fn block_size(&self, memory: &mut Memory, payload: Address) -> u32 {
        let block = Self::block_of(memory, payload);
        Tag::of(memory, block).size()
    }

    fn resize_in_place(&mut self, memory: &mut Memory, payload: Address, size: u32) -> bool {
        let block = Self::block_of(memory, payload);
        let held = Tag::of(memory, block).size();
        let wanted = size.checked_add(payload - block).and_then(size_with_header).filter(|&wanted| wanted <= held);
        wanted.map(|wanted| self.split(memory, block, held, wanted)).is_some()
    }
}
