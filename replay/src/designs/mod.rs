//! The classic allocators. Their tags and links are real bytes in a simulated `sbrk` heap.

mod buddy;
mod classes;
mod index;
mod lists;
mod memory;
mod policy;
mod simple;
mod slab;
mod tagged;
mod tags;
mod tree;

pub use memory::{Memory, Touch};
pub use policy::{Kind, Policy, SELECTION};

/// An offset in the heap. 0 is null.
pub type Address = u32;

/// `None` means that the heap cannot grow enough.
pub trait Design {
    /// `size` is not 0, and `align` is a power of two.
    fn allocate(&mut self, memory: &mut Memory, size: u32, align: u32) -> Option<Address>;

    fn release(&mut self, memory: &mut Memory, payload: Address);

    /// What the block takes from the heap, tags and padding included.
    fn block_size(&self, memory: &mut Memory, payload: Address) -> u32;

    /// Whether the block now holds `size` bytes where it is.
    fn resize_in_place(&mut self, memory: &mut Memory, payload: Address, size: u32) -> bool;
}

impl Policy {
    /// `memory` must be unused.
    pub fn build(&self, memory: &mut Memory) -> Option<Box<dyn Design>> {
        use index::{Implicit, Listed};
        use tagged::Tagged;
        Some(match self.kind {
            Kind::Implicit => Box::new(Tagged::new(Implicit::new(self), self, memory)?),
            Kind::Explicit => Box::new(Tagged::new(Listed::single(self, memory)?, self, memory)?),
            Kind::SegregatedFits => Box::new(Tagged::new(Listed::by_class(self, memory)?, self, memory)?),
            Kind::SizeTree => Box::new(Tagged::new(tree::SizeTree::new(memory)?, self, memory)?),
            Kind::SimpleSegregated => Box::new(simple::SimpleSegregated::new(self, memory)?),
            Kind::Buddy => Box::new(buddy::Buddy::new(self, memory)?),
            Kind::Slab => Box::new(slab::Slabs::new(self, memory)?),
        })
    }
}
