//! The free lists. Their words lie where a buggy program can overwrite them, so each address read
//! from one is validated before it is followed.

use super::block::{ALIGN, Corrupt, Free, Header, Idle, MIN_BLOCK, TAG};
use super::heads::{Heads, List};
use super::source::Source;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub region_bytes: usize,
    pub free_bytes: usize,
    pub free_blocks: usize,
    /// Free pages that a purge could give back.
    pub idle_bytes: usize,
    /// Whole pages inside free blocks. Those that are not idle are not resident.
    pub interior_bytes: usize,
}

impl Totals {
    /// What has been put to use and not given back.
    pub fn footprint(self) -> usize {
        (self.region_bytes + self.idle_bytes).saturating_sub(self.interior_bytes)
    }
}

/// The long table comes last, so that a small heap touches few pages.
#[repr(C)]
pub struct FreeLists<S> {
    pub totals: Totals,
    pub source: S,
    pub heads: Heads,
}

impl<S: Source> FreeLists<S> {
    /// The one way from a number to a header.
    #[inline(always)]
    pub fn header(&self, addr: usize) -> Result<Header, Corrupt> {
        if addr % ALIGN != TAG || !self.source.owns(addr) {
            return Err(Corrupt(addr));
        }
        // SAFETY: the tag and the footer before it are in one of our regions. Words further on
        // are reached only once the block's size, or the link's place, has been validated too.
        Ok(unsafe { Header::new(addr) })
    }

    #[inline(always)]
    pub fn free_block(&self, addr: usize) -> Result<Free, Corrupt> {
        let header = self.header(addr)?;
        let (tag, damaged) = (header.tag(), Corrupt(addr));
        let size = tag.size();
        let after = self.header(addr.wrapping_add(size)).map_err(|_| damaged)?;
        let sound = !tag.is_used() && size >= MIN_BLOCK && after.addr() > addr && after.footer_before() == size;
        sound.then_some(Free { header, size }).ok_or(damaged)
    }

    pub fn free_block_before(&self, header: Header) -> Result<Free, Corrupt> {
        let previous = self.free_block(header.addr().wrapping_sub(header.footer_before()));
        previous.ok().filter(|block| block.end() == header.addr()).ok_or(Corrupt(header.addr() - TAG))
    }

    /// The list neighbour at `link`, which `block` named.
    #[inline(always)]
    fn neighbour(&self, block: Free, link: usize) -> Result<Option<Header>, Corrupt> {
        if link == 0 {
            return Ok(None);
        }
        let header = self.header(link.wrapping_add(ALIGN)).and_then(|_| self.header(link));
        header.map(Some).map_err(|_| Corrupt(block.start()))
    }

    /// Makes a free block of the bytes at `header`, and lists it.
    pub fn insert(&mut self, header: Header, size: usize, idle: &Idle) {
        let block = Free::write(header, size, idle);
        let list = List::of(block);
        let first = self.heads.head(list);
        header.set_next_free(first);
        header.set_previous_free(0);
        if first != 0 {
            // SAFETY: heads are kept outside the regions, and only validated blocks become heads.
            unsafe { Header::new(first) }.set_previous_free(block.start());
        }
        self.heads.set_head(list, block.start());
        self.totals.free_bytes += size;
        self.totals.free_blocks += 1;
        self.totals.interior_bytes += block.interior().len();
        self.totals.idle_bytes += block.idle().dirty.len();
    }

    pub fn remove(&mut self, block: Free) -> Result<(), Corrupt> {
        let (next_link, previous_link) = (block.header.next_free(), block.header.previous_free());
        let (next, previous) = (self.neighbour(block, next_link)?, self.neighbour(block, previous_link)?);
        let list = List::of(block);
        let linked_from = previous.map_or(self.heads.head(list), Header::next_free);
        if linked_from != block.start() || next.is_some_and(|next| next.previous_free() != block.start()) {
            return Err(Corrupt(block.start()));
        }
        match previous {
            Some(previous) => previous.set_next_free(next_link),
            None => self.heads.set_head(list, next_link),
        }
        if let Some(next) = next {
            next.set_previous_free(previous_link);
        }
        self.totals.free_bytes -= block.size;
        self.totals.free_blocks -= 1;
        self.totals.interior_bytes = self.totals.interior_bytes.saturating_sub(block.interior().len());
        self.totals.idle_bytes = self.totals.idle_bytes.saturating_sub(block.idle().dirty.len());
        Ok(())
    }

    /// The size of the largest free block. It looks at the first few of the highest class only.
    pub fn largest_free(&self) -> usize {
        const LOOKS: usize = 64;
        let lists = core::iter::successors(self.heads.first_from(List::of_size(MIN_BLOCK)), |list| {
            self.heads.first_from(list.next())
        });
        let blocks_of = |list| {
            core::iter::successors(self.free_block(self.heads.head(list)).ok(), |block| {
                self.free_block(block.header.next_free()).ok()
            })
        };
        // A class has two lists.
        let highest = lists.fold([None; 2], |[_, last], list| [last, Some(list)]);
        let blocks = highest.into_iter().flatten().flat_map(|list| blocks_of(list).take(LOOKS));
        blocks.map(|block| block.size).max().unwrap_or(0)
    }

    /// Visits the free blocks in the classes from that of `size` on. `visit` must leave them listed.
    pub fn for_each_free(&mut self, size: usize, mut visit: impl FnMut(&mut Self, Free)) -> Result<(), Corrupt> {
        let mut from = List::of_size(size);
        while let Some(list) = self.heads.first_from(from) {
            let (mut previous, mut addr) = (0, self.heads.head(list));
            while addr != 0 {
                let block = self.free_block(addr)?;
                // Back links that agree also rule out a cycle.
                if block.header.previous_free() != previous || List::of(block) != list {
                    return Err(Corrupt(addr));
                }
                visit(self, block);
                (previous, addr) = (addr, block.header.next_free());
            }
            from = list.next();
        }
        Ok(())
    }
}
