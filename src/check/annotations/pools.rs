//! The blocks that the program cuts from its own pools, with the rules that Valgrind has for them.

use super::defined;
use super::no_access::NoAccess;
use super::shadow::TOP;
use super::tree::{Key, Tree};
use crate::check::request::{NEW_BLOCK_BITS, NewBlockBits};
use crate::report::{Event, Finding};
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use heapward_wire::finding::{BlockInfo, Function, Problem};

/// Blocks nest, and freed ones linger, so the one that holds an address may be a few before the nearest.
const SEARCHED: usize = 8;

#[derive(Clone, Copy)]
pub struct PoolBlock {
    pub start: usize,
    pub size: usize,
    pub allocated: Event,
    /// A freed block is remembered until its memory is used again.
    pub(super) freed: Option<Event>,
    /// Its memory has been freed or unmapped. The program may still say that the block is.
    pub(super) is_orphan: bool,
    pub scan_bits: u8,
}

impl PoolBlock {
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.size
    }

    pub fn info(&self) -> BlockInfo {
        let (start, size, freed_by) = (self.start, self.size, self.freed.map(|_| Function::PoolFree));
        BlockInfo { start, size, allocated_by: Function::PoolAlloc, freed_by }
    }

    pub(super) fn finding<'a>(&self, problem: Problem<'a>) -> Finding<'a> {
        Finding {
            block: Some(self.info()),
            allocated: Some(self.allocated),
            freed: self.freed,
            ..Finding::new(problem)
        }
    }
}

#[derive(Clone, Copy)]
pub struct Pool {
    /// Zero for the blocks that are in no pool.
    pub id: usize,
    pub red_zone: usize,
    pub is_zeroed: bool,
    /// Whether freeing one of its blocks frees those in it that are in no pool.
    pub frees_contents: bool,
}

impl Pool {
    pub const NONE: Self = Self { id: 0, red_zone: 0, is_zeroed: false, frees_contents: false };
}

/// Who makes a request, and with what stack pointer.
#[derive(Clone, Copy)]
pub struct Origin {
    pub event: Event,
    pub sp: usize,
}

pub fn span(start: usize, len: usize) -> Range<usize> {
    start.min(TOP)..start.saturating_add(len).min(TOP)
}

pub struct Pools {
    pub memory: NoAccess,
    /// By the program's handle.
    pub by_handle: Tree<Pool>,
    pub last_id: usize,
    /// By start and pool.
    pub blocks: Tree<PoolBlock>,
    /// The live blocks of real pools, by pool and start.
    members: Tree<()>,
    /// A request was dropped, so a block that is not known may be sound, and one that is may be gone.
    pub has_lost_track: bool,
}

impl Pools {
    pub const fn new() -> Self {
        let (by_handle, blocks, members) = (Tree::new(), Tree::new(), Tree::new());
        Self { memory: NoAccess::new(), by_handle, last_id: 0, blocks, members, has_lost_track: false }
    }

    pub fn live(&mut self, pool: Pool, start: usize) -> Option<PoolBlock> {
        self.blocks.get((start, pool.id)).copied().filter(|block| block.freed.is_none())
    }

    fn add(&mut self, pool: Pool, block: PoolBlock) {
        let is_over = |old: &PoolBlock| old.freed.is_some() && old.range().end > block.start;
        if let Some((key, _)) = self.blocks.before((block.start, 0)).filter(|(_, old)| is_over(old)) {
            self.blocks.remove(key);
        }
        self.for_each_in(block.range(), |pools, key, old| _ = old.freed.map(|_| pools.blocks.remove(key)));
        let added = self.blocks.insert((block.start, pool.id), block);
        let listed = if pool.id == 0 { added } else { self.members.insert((pool.id, block.start), ()) };
        self.has_lost_track |= added.and(listed).is_none();
        if let Some(holder) = crate::check::block::find(block.start) {
            holder.note_annotation();
        }
    }

    fn remove(&mut self, pool: Pool, start: usize) {
        self.blocks.remove((start, pool.id));
        self.members.remove((pool.id, start));
    }

    /// Visits the blocks that start in `range`.
    fn for_each_in(&mut self, range: Range<usize>, mut visit: impl FnMut(&mut Self, Key, PoolBlock)) {
        let mut next = (range.start, 0);
        while let Some((key, block)) = self.blocks.next(&mut next, (range.end, 0)) {
            visit(self, key, block);
        }
    }

    pub fn for_each_member(&mut self, pool: Pool, mut visit: impl FnMut(&mut Self, PoolBlock)) {
        let mut next = (pool.id, 0);
        while let Some(((_, start), ())) = self.members.next(&mut next, (pool.id + 1, 0)) {
            if let Some(block) = self.live(pool, start) {
                visit(self, block);
            }
        }
    }

    fn close_red_zones(&mut self, pool: Pool, range: Range<usize>, sp: usize) {
        self.memory.close(range.start.saturating_sub(pool.red_zone)..range.start, sp);
        self.memory.close(span(range.end, pool.red_zone), sp);
    }

    pub fn allocate(&mut self, pool: Pool, range: Range<usize>, Origin { event, sp }: Origin) {
        let (start, size, scan_bits) = (range.start, range.len(), NewBlockBits::get() as u8 | NEW_BLOCK_BITS.get());
        self.add(pool, PoolBlock { start, size, allocated: event, freed: None, is_orphan: false, scan_bits });
        self.memory.open(range.clone(), sp);
        match pool.is_zeroed {
            true => defined::declare(&mut self.memory.eligible, range.clone(), sp),
            false => defined::withdraw(range.clone()),
        }
        self.close_red_zones(pool, range, sp);
    }

    pub fn free(&mut self, pool: Pool, block: PoolBlock, origin: Origin) {
        if block.is_orphan {
            return self.remove(pool, block.start);
        }
        if pool.frees_contents {
            self.free_within(Pool { red_zone: pool.red_zone, ..Pool::NONE }, block.range(), origin);
        }
        self.members.remove((pool.id, block.start));
        self.blocks.insert((block.start, pool.id), PoolBlock { freed: Some(origin.event), ..block });
        self.memory.close(block.range(), origin.sp);
        self.close_red_zones(pool, block.range(), origin.sp);
    }

    pub fn free_within(&mut self, pool: Pool, range: Range<usize>, origin: Origin) {
        self.for_each_in(range.clone(), |pools, (_, id), block| {
            if id == pool.id && block.freed.is_none() && block.range().end <= range.end {
                pools.free(pool, block, origin);
            }
        });
    }

    /// Changes only the record.
    pub fn relocate(&mut self, pool: Pool, block: PoolBlock, to: Range<usize>) {
        self.remove(pool, block.start);
        self.add(pool, PoolBlock { start: to.start, size: to.len(), is_orphan: false, ..block });
    }

    pub fn resize(&mut self, pool: Pool, block: PoolBlock, size: usize, sp: usize) {
        let (old, new) = (block.range(), span(block.start, size));
        self.relocate(pool, block, new.clone());
        self.memory.open(old.end..new.end, sp);
        defined::withdraw(old.end..new.end);
        self.memory.close(new.end..span(old.end.max(new.end), pool.red_zone).end, sp);
    }

    /// Frees the blocks outside `kept`, and cuts those that cross its ends.
    pub fn trim(&mut self, pool: Pool, kept: Range<usize>, origin: Origin) {
        self.for_each_member(pool, |pools, block| {
            let whole = block.range();
            let left = whole.start.max(kept.start)..whole.end.min(kept.end);
            if left.is_empty() && !kept.contains(&block.start) {
                pools.free(Pool { frees_contents: false, ..pool }, block, origin);
            } else if left != whole && !block.is_orphan {
                pools.relocate(pool, block, left.clone());
                pools.memory.close(whole.start..left.start, origin.sp);
                pools.memory.close(left.end..whole.end, origin.sp);
            }
        });
    }

    /// The memory is about to be freed or unmapped.
    pub fn orphan(&mut self, range: Range<usize>) {
        self.for_each_in(range, |pools, key, block| match block.freed {
            Some(_) => _ = pools.blocks.remove(key),
            None => _ = pools.blocks.insert(key, PoolBlock { is_orphan: true, ..block }),
        });
    }

    /// The innermost block that holds `addr`.
    pub fn holding(&mut self, addr: usize) -> Option<&mut PoolBlock> {
        let earlier = core::iter::successors(self.blocks.before((addr + 1, 0)), |&(key, _)| self.blocks.before(key));
        let (key, _) = earlier.take(SEARCHED).find(|(_, block)| block.range().contains(&addr))?;
        self.blocks.get(key)
    }

    /// The blocks that start at or before `addr`, the nearest first, and then the next one.
    pub fn around(&self, addr: usize) -> impl Iterator<Item = PoolBlock> {
        let earlier = core::iter::successors(self.blocks.before((addr + 1, 0)), |&(key, _)| self.blocks.before(key));
        let later = self.blocks.next(&mut (addr + 1, 0), (TOP, 0));
        earlier.take(SEARCHED).chain(later).map(|(_, block)| block).filter(|block| !block.is_orphan)
    }
}
