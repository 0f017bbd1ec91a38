//! The ways to find a free block among boundary tags.

use super::lists::{Lists, non_null};
use super::policy::Fit;
use super::tags::{Block, Need, Tag};
use super::{Address, Memory, Policy, classes};

pub trait Index {
    /// The block's tags are written already.
    fn insert(&mut self, memory: &mut Memory, block: Block);

    fn remove(&mut self, memory: &mut Memory, block: Block);

    /// `first` is the first block of the heap.
    fn find(&mut self, memory: &mut Memory, need: Need, first: Address) -> Option<Block>;

    /// Tells that no other block starts inside `block` any more.
    fn merged(&mut self, _block: Block) {}
}

/// Searches a sequence that starts at `first`. `step` gives the block at an address if it is free, and
/// the next address, which is 0 at the end. Next fit starts at `rover`, and wraps around.
#[inline(always)]
fn search(
    memory: &mut Memory,
    fit: Fit,
    need: Need,
    [first, rover]: [Address; 2],
    step: impl Fn(&mut Memory, Address) -> (Option<Block>, Address),
) -> Option<Block> {
    let start = if fit == Fit::Next && rover != 0 { rover } else { first };
    let mut best: Option<Block> = None;
    for (mut at, stop) in [(start, 0), (first, start)] {
        while at != stop && at != 0 {
            memory.examined += 1;
            let (free, next) = step(memory, at);
            match free.filter(|&block| need.fits(block)) {
                Some(block) if fit != Fit::Best || block.size == need.size => return Some(block),
                Some(block) if best.is_none_or(|best| block.size < best.size) => best = Some(block),
                _ => {}
            }
            at = next;
        }
    }
    best
}

/// No index at all: walks every block, used or free.
pub struct Implicit {
    fit: Fit,
    rover: Address,
}

impl Implicit {
    pub fn new(policy: &Policy) -> Self {
        Self { fit: policy.fit, rover: 0 }
    }
}

impl Index for Implicit {
    fn insert(&mut self, _: &mut Memory, _: Block) {}

    fn remove(&mut self, _: &mut Memory, _: Block) {}

    fn find(&mut self, memory: &mut Memory, need: Need, first: Address) -> Option<Block> {
        let found = search(memory, self.fit, need, [first, self.rover], |memory, at| {
            let tag = Tag::of(memory, at);
            let block = Block { at, size: tag.size() };
            ((!tag.is_used()).then_some(block), if block.end() == memory.end() { 0 } else { block.end() })
        })?;
        self.rover = found.at;
        Some(found)
    }

    fn merged(&mut self, block: Block) {
        if (block.at..block.end()).contains(&self.rover) {
            self.rover = block.at;
        }
    }
}

/// Free blocks on one list, or on one for each size class.
pub struct Listed {
    lists: Lists,
    fit: Fit,
    /// For each list, where next fit goes on.
    rovers: Vec<Address>,
}

impl Listed {
    pub fn single(policy: &Policy, memory: &mut Memory) -> Option<Self> {
        Self::new(1, policy, memory)
    }

    pub fn by_class(policy: &Policy, memory: &mut Memory) -> Option<Self> {
        Self::new(classes::COUNT, policy, memory)
    }

    fn new(count: u32, policy: &Policy, memory: &mut Memory) -> Option<Self> {
        Some(Self { lists: Lists::new(count, policy.order, memory)?, fit: policy.fit, rovers: vec![0; count as usize] })
    }

    fn list_for(&self, size: u32) -> u32 {
        classes::of(size).min(self.rovers.len() as u32 - 1)
    }
}

impl Index for Listed {
    fn insert(&mut self, memory: &mut Memory, block: Block) {
        self.lists.insert(memory, self.list_for(block.size), block.at);
    }

    fn remove(&mut self, memory: &mut Memory, block: Block) {
        let list = self.list_for(block.size);
        if self.fit == Fit::Next && self.rovers[list as usize] == block.at {
            self.rovers[list as usize] = Lists::next(memory, block.at);
        }
        self.lists.remove(memory, list, block.at);
    }

    fn find(&mut self, memory: &mut Memory, need: Need, _: Address) -> Option<Block> {
        let mut from = self.list_for(need.size);
        loop {
            let list = self.lists.first_occupied(from)?;
            let (first, rover) = (non_null(self.lists.first(memory, list))?, &mut self.rovers[list as usize]);
            let found = search(memory, self.fit, need, [first, *rover], |memory, at| {
                (Some(Block { at, size: Tag::of(memory, at).size() }), Lists::next(memory, at))
            });
            if let Some(block) = found {
                *rover = block.at;
                return found;
            }
            from = list + 1;
        }
    }
}
