//! Splitting, coalescing and growth with boundary tags, over any index of the free blocks.
//!
//! ```text
//! | the index's roots | padding | prologue: header, footer | blocks ... | epilogue: header |
//! ```

use super::index::Index;
use super::memory::{PAGE, WORD};
use super::policy::{Coalesce, Footers, Realloc};
use super::tags::{Block, Need, SMALLEST_BLOCK, Tag};
use super::{Address, Design, Memory, Policy};

const GROWTH: u32 = PAGE;
/// A deferred sweep waits until one part in this many of the heap has been freed. Sweeping at every
/// miss would make a growing heap quadratic.
const SWEEP_SHARE: u64 = 64;

pub struct Tagged<I> {
    index: I,
    policy: Policy,
    first: Address,
    freed_since_sweep: u64,
}

impl<I: Index> Tagged<I> {
    pub fn new(index: I, policy: &Policy, memory: &mut Memory) -> Option<Self> {
        memory.align_end(policy.alignment(), 3 * WORD)?;
        let prologue = memory.sbrk(3 * WORD)?;
        for (word, size) in [(0, 2 * WORD), (1, 2 * WORD), (2, 0)] {
            memory.write(prologue + word * WORD, Tag::new(size, true).0);
        }
        let mut heap = Self { index, policy: *policy, first: memory.end(), freed_since_sweep: 0 };
        heap.grow(memory, Need { size: GROWTH, align: 1 })?;
        Some(heap)
    }

    fn size_with_tags(&self, size: u32) -> Option<u32> {
        let tags = if self.policy.footers == Footers::All { 2 * WORD } else { WORD };
        Some(size.checked_add(tags)?.checked_next_multiple_of(self.policy.alignment())?.max(SMALLEST_BLOCK))
    }

    /// Writes a block's tags. It takes over the flag that is in its header's place, so the block before
    /// must have been written first.
    fn write(&mut self, memory: &mut Memory, block: Block, is_used: bool) {
        let mut tag = Tag::new(block.size, is_used);
        if self.policy.footers == Footers::Free {
            tag = tag.after_free(Tag::of(memory, block.at).is_after_free());
            let next = Tag::of(memory, block.end()).after_free(!is_used);
            memory.write(block.end() - WORD, next.0);
        }
        memory.write(block.at - WORD, tag.0);
        if !is_used || self.policy.footers == Footers::All {
            memory.write(block.end() - 2 * WORD, tag.0);
        }
        self.index.merged(block);
    }

    fn add_free(&mut self, memory: &mut Memory, block: Block) {
        self.write(memory, block, false);
        self.index.insert(memory, block);
    }

    fn free_at(memory: &mut Memory, at: Address) -> Option<Block> {
        let tag = Tag::of(memory, at);
        (!tag.is_used()).then_some(Block { at, size: tag.size() })
    }

    fn free_before(&self, memory: &mut Memory, at: Address) -> Option<Block> {
        if self.policy.footers == Footers::Free && !Tag::of(memory, at).is_after_free() {
            return None;
        }
        let tag = Tag::before(memory, at);
        (!tag.is_used()).then(|| Block { at: at - tag.size(), size: tag.size() })
    }

    /// Frees `block` together with whichever of its neighbours are free.
    fn coalesce(&mut self, memory: &mut Memory, mut block: Block) -> Block {
        for neighbour in [self.free_before(memory, block.at), Self::free_at(memory, block.end())].into_iter().flatten()
        {
            self.index.remove(memory, neighbour);
            block = Block { at: block.at.min(neighbour.at), size: block.size + neighbour.size };
        }
        self.add_free(memory, block);
        block
    }

    fn free(&mut self, memory: &mut Memory, block: Block) {
        if self.policy.coalesce == Coalesce::Immediate {
            self.coalesce(memory, block);
        } else {
            self.freed_since_sweep += u64::from(block.size);
            self.add_free(memory, block);
        }
    }

    /// Merges every run of free blocks, if that is the policy and it is due. Says whether it did.
    fn sweep(&mut self, memory: &mut Memory) -> bool {
        if self.policy.coalesce != Coalesce::Deferred || self.freed_since_sweep * SWEEP_SHARE < memory.end().into() {
            return false;
        }
        self.freed_since_sweep = 0;
        let mut at = self.first;
        while at != memory.end() {
            memory.examined += 1;
            let tag = Tag::of(memory, at);
            let mut run = Block { at, size: tag.size() };
            if !tag.is_used() && Self::free_at(memory, run.end()).is_some() {
                self.index.remove(memory, run);
                while let Some(next) = Self::free_at(memory, run.end()) {
                    memory.examined += 1;
                    self.index.remove(memory, next);
                    run.size += next.size;
                }
                self.add_free(memory, run);
            }
            at = run.end();
        }
        true
    }

    /// Moves the epilogue. What lies before it is not yet a block.
    fn extend(memory: &mut Memory, size: u32) -> Option<Block> {
        let block = Block { at: memory.sbrk(size.max(GROWTH))?, size: size.max(GROWTH) };
        memory.write(block.end() - WORD, Tag::new(0, true).0);
        Some(block)
    }

    /// Returns a free block that fits.
    fn grow(&mut self, memory: &mut Memory, need: Need) -> Option<Block> {
        // Merging moves the start back by a whole block, so the place that is planned here still serves.
        let block = Self::extend(memory, need.size.checked_add(need.lead(memory.end()))?)?;
        if self.policy.coalesce == Coalesce::Never {
            self.add_free(memory, block);
            return Some(block);
        }
        Some(self.coalesce(memory, block))
    }

    /// Makes the front of `room`, which is in no index, a used block. The rest is freed if it can be a block.
    fn occupy(&mut self, memory: &mut Memory, room: Block, size: u32) -> Option<Block> {
        let rest =
            Some(Block { at: room.at + size, size: room.size - size }).filter(|rest| rest.size >= SMALLEST_BLOCK);
        self.write(memory, if rest.is_some() { Block { size, ..room } } else { room }, true);
        rest
    }
}

impl<I: Index> Design for Tagged<I> {
    fn allocate(&mut self, memory: &mut Memory, size: u32, align: u32) -> Option<Address> {
        let need = Need { size: self.size_with_tags(size)?, align };
        let mut found = self.index.find(memory, need, self.first);
        if found.is_none() && self.sweep(memory) {
            found = self.index.find(memory, need, self.first);
        }
        let block = found.or_else(|| self.grow(memory, need))?;
        self.index.remove(memory, block);
        let lead = need.lead(block.at);
        if lead != 0 {
            self.add_free(memory, Block { size: lead, ..block });
        }
        let room = Block { at: block.at + lead, size: block.size - lead };
        if let Some(rest) = self.occupy(memory, room, need.size) {
            self.add_free(memory, rest);
        }
        Some(room.at)
    }

    fn release(&mut self, memory: &mut Memory, payload: Address) {
        let size = self.block_size(memory, payload);
        self.free(memory, Block { at: payload, size });
    }

    fn block_size(&self, memory: &mut Memory, payload: Address) -> u32 {
        Tag::of(memory, payload).size()
    }

    fn resize_in_place(&mut self, memory: &mut Memory, payload: Address, size: u32) -> bool {
        let Some(size) = self.size_with_tags(size).filter(|_| self.policy.realloc == Realloc::InPlace) else {
            return false;
        };
        let mut room = Block { at: payload, size: self.block_size(memory, payload) };
        if size > room.size {
            let next = Self::free_at(memory, room.end()).filter(|_| self.policy.coalesce != Coalesce::Never);
            room.size += next.map_or(0, |next| next.size);
            if size > room.size {
                let more = (room.end() == memory.end()).then(|| Self::extend(memory, size - room.size));
                let Some(more) = more.flatten() else {
                    return false;
                };
                room.size += more.size;
            }
            next.inspect(|&next| self.index.remove(memory, next));
        }
        if let Some(rest) = self.occupy(memory, room, size) {
            self.free(memory, rest);
        }
        true
    }
}
