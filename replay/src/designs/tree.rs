//! Free blocks in a search tree, by size and then by address: best fit in logarithmic time.
//!
//! It is a treap whose priorities are hashes of the addresses, so a node needs only its two links.

use super::index::Index;
use super::lists::non_null;
use super::memory::WORD;
use super::tags::{Block, Need, SMALLEST_BLOCK, Tag};
use super::{Address, Memory};

const LEFT: u32 = 0;
const RIGHT: u32 = WORD;

pub struct SizeTree {
    /// The address of the link to the root.
    root: Address,
}

fn priority(node: Address) -> u32 {
    let mixed = u64::from(node).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

fn examine(memory: &mut Memory, node: Address) -> Block {
    memory.examined += 1;
    Block { at: node, size: Tag::of(memory, node).size() }
}

/// The side of `node` on which `block` belongs.
fn side(memory: &mut Memory, node: Address, block: Block) -> u32 {
    if (block.size, block.at) < (examine(memory, node).size, node) { LEFT } else { RIGHT }
}

impl SizeTree {
    pub fn new(memory: &mut Memory) -> Option<Self> {
        Some(Self { root: memory.sbrk(WORD)? })
    }

    /// Goes toward `block` until `stops` says so. Returns that node, which may be 0, and the link to it.
    fn descend(&self, memory: &mut Memory, block: Block, stops: impl Fn(Address) -> bool) -> (Address, Address) {
        let mut link = self.root;
        loop {
            let node = memory.read(link);
            if node == 0 || stops(node) {
                return (node, link);
            }
            link = node + side(memory, node, block);
        }
    }

    fn smallest(&self, memory: &mut Memory, size: u32) -> Option<Block> {
        let (mut link, mut best) = (self.root, None);
        while let Some(node) = non_null(memory.read(link)) {
            let block = examine(memory, node);
            (link, best) = if block.size >= size { (node + LEFT, Some(block)) } else { (node + RIGHT, best) };
        }
        best
    }
}

impl Index for SizeTree {
    fn insert(&mut self, memory: &mut Memory, block: Block) {
        let (mut node, link) = self.descend(memory, block, |node| priority(node) < priority(block.at));
        memory.write(link, block.at);
        // What hung here is split into the new node's two subtrees.
        let (mut smaller, mut larger) = (block.at + LEFT, block.at + RIGHT);
        while node != 0 {
            let toward = side(memory, node, block);
            let open = if toward == LEFT { &mut larger } else { &mut smaller };
            memory.write(*open, node);
            *open = node + toward;
            node = memory.read(*open);
        }
        memory.write(smaller, 0);
        memory.write(larger, 0);
    }

    fn remove(&mut self, memory: &mut Memory, block: Block) {
        let (_, mut link) = self.descend(memory, block, |node| node == block.at);
        let (mut left, mut right) = (memory.read(block.at + LEFT), memory.read(block.at + RIGHT));
        while left != 0 && right != 0 {
            memory.examined += 1;
            let (top, inward) = if priority(left) > priority(right) { (&mut left, RIGHT) } else { (&mut right, LEFT) };
            memory.write(link, *top);
            link = *top + inward;
            *top = memory.read(link);
        }
        memory.write(link, left | right);
    }

    fn find(&mut self, memory: &mut Memory, need: Need, _: Address) -> Option<Block> {
        let best = self.smallest(memory, need.size)?;
        if need.fits(best) {
            return Some(best);
        }
        // It is misaligned. A block this much larger fits wherever it lies.
        self.smallest(memory, need.size.checked_add(need.align + SMALLEST_BLOCK)?)
    }
}
