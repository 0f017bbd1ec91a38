//! Lists that are threaded through the blocks on them, with their heads in the heap too.

use super::memory::WORD;
use super::policy::Order;
use super::{Address, Memory};

/// A singly linked list, named by the address of its head.
#[derive(Clone, Copy)]
pub struct Stack(pub Address);

impl Stack {
    pub fn push(self, memory: &mut Memory, node: Address) {
        let next = memory.read(self.0);
        memory.write(node, next);
        memory.write(self.0, node);
    }

    pub fn pop(self, memory: &mut Memory) -> Option<Address> {
        let node = non_null(memory.read(self.0))?;
        memory.examined += 1;
        let next = memory.read(node);
        memory.write(self.0, next);
        Some(node)
    }
}

pub fn non_null(address: Address) -> Option<Address> {
    (address != 0).then_some(address)
}

/// Up to 128 doubly linked lists. A node is two words: the next node, and the address of the link to
/// itself, which is a head or the start of the node before.
pub struct Lists {
    heads: Address,
    order: Order,
    /// A bit for each list that is not empty.
    occupied: u128,
}

impl Lists {
    pub const NODE: u32 = 2 * WORD;

    pub fn new(count: u32, order: Order, memory: &mut Memory) -> Option<Self> {
        Some(Self { heads: memory.sbrk(count * WORD)?, order, occupied: 0 })
    }

    pub fn first_occupied(&self, from: u32) -> Option<u32> {
        let rest = self.occupied >> from;
        (rest != 0).then(|| from + rest.trailing_zeros())
    }

    /// 0 if the list is empty.
    pub fn first(&self, memory: &mut Memory, list: u32) -> Address {
        memory.read(self.head(list))
    }

    /// 0 at the end.
    pub fn next(memory: &mut Memory, node: Address) -> Address {
        memory.read(node)
    }

    pub fn insert(&mut self, memory: &mut Memory, list: u32, node: Address) {
        let mut link = self.head(list);
        let mut next = memory.read(link);
        while self.order == Order::Address && next != 0 && next < node {
            memory.examined += 1;
            (link, next) = (next, memory.read(next));
        }
        memory.write(node, next);
        Self::join(memory, link, node);
        if next != 0 {
            memory.write(next + WORD, node);
        }
        self.occupied |= 1 << list;
    }

    pub fn remove(&mut self, memory: &mut Memory, list: u32, node: Address) {
        let (next, link) = (memory.read(node), memory.read(node + WORD));
        Self::join(memory, link, next);
        if next == 0 && link == self.head(list) {
            self.occupied &= !(1 << list);
        }
    }

    fn join(memory: &mut Memory, link: Address, node: Address) {
        memory.write(link, node);
        if node != 0 {
            memory.write(node + WORD, link);
        }
    }

    fn head(&self, list: u32) -> Address {
        self.heads + list * WORD
    }
}
