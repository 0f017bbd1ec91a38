//! Slabs: small blocks have no header, and share a page with others of their size class. A slab is a
//! block of a segregated-fits heap, which also serves large requests, and goes back to it when empty.
//!
//! ```text
//! | list node | free slots | slots in use | slots ... |
//! ```

use super::index::Listed;
use super::lists::{Lists, Stack, non_null};
use super::memory::{PAGE, WORD};
use super::tagged::Tagged;
use super::{Address, Design, Memory, Policy, classes};

/// Larger slots would leave too much of a page over.
const LARGEST_SLOT: u32 = 512;
/// The rest of the page is the next block's header.
const SLAB: u32 = PAGE - WORD;
const FREE_SLOTS: u32 = Lists::NODE;
const IN_USE: u32 = FREE_SLOTS + WORD;
const FIRST_SLOT: u32 = IN_USE + WORD;

pub struct Slabs {
    /// For each class, the slabs that have a free slot.
    partial: Lists,
    backing: Tagged<Listed>,
    alignment: u32,
}

/// `None` outside slabs.
fn class_at(memory: &mut Memory, address: Address) -> Option<u32> {
    u32::from(memory.page_class(address)).checked_sub(1)
}

impl Slabs {
    pub fn new(policy: &Policy, memory: &mut Memory) -> Option<Self> {
        Some(Self {
            partial: Lists::new(classes::of(LARGEST_SLOT) + 1, policy.order, memory)?,
            backing: Tagged::new(Listed::by_class(policy, memory)?, policy, memory)?,
            alignment: policy.alignment(),
        })
    }

    fn class_for(&self, size: u32, align: u32) -> Option<u32> {
        let is_small = size <= LARGEST_SLOT && align <= self.alignment;
        is_small.then(|| classes::of(size.next_multiple_of(self.alignment)))
    }

    fn add_slab(&mut self, memory: &mut Memory, class: u32) -> Option<Address> {
        let (slab, size) = (self.backing.allocate(memory, SLAB, PAGE)?, classes::limit(class) as u32);
        memory.set_page_class(slab, class as u8 + 1);
        memory.write(slab + FREE_SLOTS, 0);
        memory.write(slab + IN_USE, 0);
        for index in (0..(SLAB - FIRST_SLOT) / size).rev() {
            Stack(slab + FREE_SLOTS).push(memory, slab + FIRST_SLOT + index * size);
        }
        self.partial.insert(memory, class, slab);
        Some(slab)
    }

    fn count(memory: &mut Memory, slab: Address, change: i32) -> u32 {
        let in_use = memory.read(slab + IN_USE).wrapping_add_signed(change);
        memory.write(slab + IN_USE, in_use);
        in_use
    }
}

impl Design for Slabs {
    fn allocate(&mut self, memory: &mut Memory, size: u32, align: u32) -> Option<Address> {
        let Some(class) = self.class_for(size, align) else {
            return self.backing.allocate(memory, size, align);
        };
        let slab = non_null(self.partial.first(memory, class)).or_else(|| self.add_slab(memory, class))?;
        let slot = Stack(slab + FREE_SLOTS).pop(memory);
        Self::count(memory, slab, 1);
        if memory.read(slab + FREE_SLOTS) == 0 {
            self.partial.remove(memory, class, slab);
        }
        slot
    }

    fn release(&mut self, memory: &mut Memory, payload: Address) {
        let Some(class) = class_at(memory, payload) else {
            return self.backing.release(memory, payload);
        };
        let slab = payload & !(PAGE - 1);
        if memory.read(slab + FREE_SLOTS) == 0 {
            self.partial.insert(memory, class, slab);
        }
        Stack(slab + FREE_SLOTS).push(memory, payload);
        // A class keeps its last slab, or a lone block that comes and goes would build one each time.
        if Self::count(memory, slab, -1) == 0
            && (self.partial.first(memory, class) != slab || Lists::next(memory, slab) != 0)
        {
            self.partial.remove(memory, class, slab);
            memory.set_page_class(slab, 0);
            self.backing.release(memory, slab);
        }
    }

    fn block_size(&self, memory: &mut Memory, payload: Address) -> u32 {
        match class_at(memory, payload) {
            Some(class) => classes::limit(class) as u32,
            None => self.backing.block_size(memory, payload),
        }
    }

    fn resize_in_place(&mut self, memory: &mut Memory, payload: Address, size: u32) -> bool {
        match (class_at(memory, payload), self.class_for(size, 1)) {
            (None, None) => self.backing.resize_in_place(memory, payload, size),
            (held, wanted) => held == wanted,
        }
    }
}
