//! The free lists. Their words lie where a buggy program can overwrite them, so each address read
//! from one is validated before it is followed.

use super::bins::Bin;
use super::block::{ALIGN, Free, Header, Idle, MIN_BLOCK, TAG};
use super::{Corrupt, Fits, Source};

impl<S: Source> Fits<S> {
    /// The one gate from a number to a header.
    #[inline(always)]
    pub(super) fn header(&self, addr: usize) -> Result<Header, Corrupt> {
        if addr % ALIGN != TAG || !self.source.owns(addr) {
            return Err(Corrupt(addr));
        }
        // SAFETY: the tag and the footer before it are in one of our regions. Words further on
        // are reached only once the block's size, or the link's place, has been validated too.
        Ok(unsafe { Header::new(addr) })
    }

    #[inline(always)]
    pub(super) fn free_block(&self, addr: usize) -> Result<Free, Corrupt> {
        let header = self.header(addr)?;
        let (tag, damaged) = (header.tag(), Corrupt(addr));
        let size = tag.size();
        let after = self.header(addr.wrapping_add(size)).map_err(|_| damaged)?;
        let sound = !tag.is_used() && size >= MIN_BLOCK && after.addr() > addr && after.footer_before() == size;
        sound.then_some(Free { header, size }).ok_or(damaged)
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
    pub(super) fn insert(&mut self, header: Header, size: usize, idle: &Idle) {
        let block = Free::write(header, size, idle);
        let bin = Bin::of(block);
        let first = self.bins.head(bin);
        header.set_next_free(first);
        header.set_previous_free(0);
        if first != 0 {
            // SAFETY: heads are kept outside the regions, and only validated blocks become heads.
            unsafe { Header::new(first) }.set_previous_free(block.start());
        }
        self.bins.set_head(bin, block.start());
        self.totals.free_bytes += size;
        self.totals.free_blocks += 1;
        self.totals.interior_bytes += block.interior().len();
        self.totals.idle_bytes += block.idle().dirty.len();
    }

    pub(super) fn remove(&mut self, block: Free) -> Result<(), Corrupt> {
        let (next_link, previous_link) = (block.header.next_free(), block.header.previous_free());
        let (next, previous) = (self.neighbour(block, next_link)?, self.neighbour(block, previous_link)?);
        let bin = Bin::of(block);
        let linked_from = previous.map_or(self.bins.head(bin), Header::next_free);
        if linked_from != block.start() || next.is_some_and(|next| next.previous_free() != block.start()) {
            return Err(Corrupt(block.start()));
        }
        match previous {
            Some(previous) => previous.set_next_free(next_link),
            None => self.bins.set_head(bin, next_link),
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
        let bins = core::iter::successors(self.bins.first_from(Bin::of_size(MIN_BLOCK)), |bin| {
            self.bins.first_from(bin.next())
        });
        let list = |bin| {
            core::iter::successors(self.free_block(self.bins.head(bin)).ok(), |block| {
                self.free_block(block.header.next_free()).ok()
            })
        };
        // A class has two lists.
        let highest = bins.fold([None; 2], |[_, last], bin| [last, Some(bin)]);
        let blocks = highest.into_iter().flatten().flat_map(|bin| list(bin).take(LOOKS));
        blocks.map(|block| block.size).max().unwrap_or(0)
    }

    /// Visits the free blocks in the classes from that of `size` on. `visit` must leave them listed.
    pub(super) fn for_each_free(&mut self, size: usize, mut visit: impl FnMut(&mut Self, Free)) -> Result<(), Corrupt> {
        let mut from = Bin::of_size(size);
        while let Some(bin) = self.bins.first_from(from) {
            let (mut previous, mut addr) = (0, self.bins.head(bin));
            while addr != 0 {
                let block = self.free_block(addr)?;
                // Back links that agree also rule out a cycle.
                if block.header.previous_free() != previous || Bin::of(block) != bin {
                    return Err(Corrupt(addr));
                }
                visit(self, block);
                (previous, addr) = (addr, block.header.next_free());
            }
            from = bin.next();
        }
        Ok(())
    }
}
