//! Simple segregated storage: pages are cut into blocks of one power of two, which have no header and
//! are never split, merged or given to another size.

use super::lists::{Stack, non_null};
use super::memory::{PAGE, WORD};
use super::{Address, Design, Memory, Policy};

pub struct SimpleSegregated {
    heads: Address,
    smallest: u32,
}

impl SimpleSegregated {
    pub fn new(policy: &Policy, memory: &mut Memory) -> Option<Self> {
        Some(Self { heads: memory.sbrk(u32::BITS * WORD)?, smallest: policy.alignment() })
    }

    fn rounded(&self, size: u32) -> Option<u32> {
        size.max(self.smallest).checked_next_power_of_two()
    }

    fn list(&self, size: u32) -> Stack {
        Stack(self.heads + size.ilog2() * WORD)
    }
}

impl Design for SimpleSegregated {
    fn allocate(&mut self, memory: &mut Memory, size: u32, align: u32) -> Option<Address> {
        let size = self.rounded(size.max(align))?;
        // Only an alignment beyond a page can make the first block unsuitable.
        let mut rest = self.list(size);
        while let Some(block) = non_null(memory.read(rest.0)) {
            if block.is_multiple_of(align) {
                return rest.pop(memory);
            }
            memory.examined += 1;
            rest = Stack(block);
        }
        memory.align_end(align.max(PAGE), 0)?;
        let first = memory.sbrk(size.max(PAGE))?;
        memory.set_page_class(first, size.ilog2() as u8);
        for index in (1..PAGE / size).rev() {
            self.list(size).push(memory, first + index * size);
        }
        Some(first)
    }

    fn release(&mut self, memory: &mut Memory, payload: Address) {
        self.list(self.block_size(memory, payload)).push(memory, payload);
    }

    fn block_size(&self, memory: &mut Memory, payload: Address) -> u32 {
        1 << memory.page_class(payload)
    }

    fn resize_in_place(&mut self, memory: &mut Memory, payload: Address, size: u32) -> bool {
        self.rounded(size) == Some(self.block_size(memory, payload))
    }
}
