//! The core: segregated fits with boundary tags, over memory from any [`Source`].
//!
//! ```text
//! region  | prologue | block | block | ... | block | epilogue |
//! ```
//!
//! Invariants: blocks tile each region between its prologue and epilogue; no two free blocks
//! touch; every free block is on the list for its size.
//!
//! - [`source`]: where regions come from
//! - [`block`]: boundary tags, and the other words of a free block
//! - [`heads`]: which list a size belongs to, and the bitmaps that find one that is not empty
//! - [`lists`]: putting a block on its list, and taking it off
//! - [`give_back`]: purging and trimming
//! - [`verify`]: the walk by address against the lists

mod block;
mod give_back;
mod heads;
mod lists;
mod source;
#[cfg(test)]
mod tests;
mod verify;

use crate::sys::memory::PAGE;
pub use block::{ALIGN, Corrupt, SLAB, TAG, Used, block_size};
use block::{FREE_HEAD, Free, Header, Idle, MIN_BLOCK, TRACKED, Tag};
use core::ops::Range;
use heads::{Heads, List};
use heapward_wire::profile::Event;
use lists::FreeLists;
pub use lists::Totals;
pub use source::{Growth, Source};

/// With this many idle bytes, a search looks at so many lists for a block whose pages are resident.
const WORTH_LOOKING: usize = 256 << 10;
const LOOKS: usize = 8;

pub struct Carved {
    pub block: Used,
    /// A part of the payload that reads as zero and is not resident.
    pub zeros: Range<usize>,
}

pub struct Fits<S> {
    lists: FreeLists<S>,
}

/// The size of a free block that is sure to hold `size` bytes at this alignment.
const fn padded(size: usize, align: usize) -> usize {
    if align > ALIGN { size + align + MIN_BLOCK } else { size }
}

impl<S: Source> Fits<S> {
    pub const fn new(source: S) -> Self {
        let totals = Totals { region_bytes: 0, free_bytes: 0, free_blocks: 0, idle_bytes: 0, interior_bytes: 0 };
        Self { lists: FreeLists { heads: Heads::new(), totals, source } }
    }

    pub fn totals(&self) -> Totals {
        self.lists.totals
    }

    pub fn source(&self) -> &S {
        &self.lists.source
    }

    pub fn source_mut(&mut self) -> &mut S {
        &mut self.lists.source
    }

    /// Carves a block of `size`, from [`block_size`], out of the free ones.
    pub fn allocate(&mut self, size: usize, align: usize) -> Result<Option<Carved>, Corrupt> {
        self.find(size, align)?.map(|block| self.carve(block, size, align)).transpose()
    }

    /// Like `allocate`, but asks the source for more if no free block fits.
    pub fn allocate_or_grow(&mut self, size: usize, align: usize) -> Result<Option<Carved>, Corrupt> {
        let block = match self.find(size, align)? {
            None => self.grow(padded(size, align))?,
            found => found,
        };
        block.map(|block| self.carve(block, size, align)).transpose()
    }

    fn find(&self, size: usize, align: usize) -> Result<Option<Free>, Corrupt> {
        let is_slab = (size, align) == (SLAB, SLAB);
        let first = if is_slab {
            self.lists.heads.first_for_slab()
        } else {
            self.lists.heads.first_from(List::of_size(padded(size, align)))
        };
        let fits = |block: Free| if is_slab { block.holds_slab() } else { block.size >= padded(size, align) };
        // A looser fit is better than the tightest, if it spares touching new pages.
        let looks = if self.lists.totals.idle_bytes >= size + WORTH_LOOKING { LOOKS } else { 1 };
        let (mut tightest, mut seen) = (None, 0);
        for list in core::iter::successors(first, |list| self.lists.heads.first_from(list.next())) {
            // Only the two lists of the request's own class can have a head that is too small.
            let block = self.lists.free_block(self.lists.heads.head(list))?;
            if fits(block) {
                if looks == 1 || block.zeros(&(block.start()..block.start() + size + PAGE)).is_empty() {
                    return Ok(Some(block));
                }
                (tightest, seen) = (tightest.or(Some(block)), seen + 1);
                if seen == looks {
                    break;
                }
            }
        }
        Ok(tightest)
    }

    /// Adds a free block of at least `size`.
    fn grow(&mut self, size: usize) -> Result<Option<Free>, Corrupt> {
        let Some(Growth { range, extends }) = self.lists.source.grow(size + 2 * TAG) else {
            return Ok(None);
        };
        self.lists.totals.region_bytes += range.len();
        let epilogue = self.lists.header(range.end - TAG)?;
        epilogue.set_tag(Tag::FENCE);
        // The old epilogue becomes the new block's header, and still knows what lies before it.
        let header = self.lists.header(if extends { range.start - TAG } else { range.start + TAG })?;
        if !extends {
            // SAFETY: the first word of the new region.
            unsafe { Header::new(range.start) }.set_tag(Tag::FENCE);
        }
        self.coalesce(header, epilogue.addr() - header.addr(), Idle::CLEAN).map(Some)
    }

    fn carve(&mut self, block: Free, size: usize, align: usize) -> Result<Carved, Corrupt> {
        let gap = block.gap_for(align.max(ALIGN));
        if gap + size > block.size {
            return Err(Corrupt(block.start()));
        }
        let payload = block.start() + gap + TAG;
        let (idle, zeros) = (block.idle(), block.zeros(&(payload..payload + size - TAG)));
        self.lists.remove(block)?;
        if gap != 0 {
            self.lists.source.count(Event::Split);
            self.lists.insert(block.header, gap, &idle);
        }
        let size = self.free_rest(block, gap + size, &idle) - gap;
        block.header_at(gap).set_tag(Tag::used(size).after_free(gap != 0));
        Ok(Carved { block: Used { payload, size }, zeros })
    }

    /// Lists what is left of an unlisted block after its first `taken` bytes. Returns how many
    /// were taken, which includes a rest too small to be a block.
    fn free_rest(&mut self, block: Free, taken: usize, idle: &Idle) -> usize {
        if block.size - taken >= MIN_BLOCK {
            self.lists.source.count(Event::Split);
            self.lists.insert(block.header_at(taken), block.size - taken, idle);
            return taken;
        }
        let after = block.header_at(block.size);
        after.set_tag(after.tag().after_free(false));
        block.size
    }

    /// The block at `payload`, for a caller that trusts its tag.
    pub fn used_at(&self, payload: usize) -> Result<Used, Corrupt> {
        Ok(Used { payload, size: self.lists.header(payload - TAG)?.tag().size() })
    }

    /// The header of `block`, if its tag is as we left it.
    fn used_header(&self, block: Used) -> Result<Header, Corrupt> {
        let header = self.lists.header(block.payload - TAG)?;
        let intact = header.tag().after_free(false) == Tag::used(block.size);
        intact.then_some(header).ok_or(Corrupt(header.addr()))
    }

    pub fn release(&mut self, block: Used, now: u64) -> Result<(), Corrupt> {
        let header = self.used_header(block)?;
        let idle = Idle { dirty: header.addr()..header.addr() + block.size, since: now };
        let merged = self.coalesce(header, block.size, idle)?;
        let with_next = merged.end() != header.addr() + block.size;
        self.lists.source.count(Event::coalescing(merged.header != header, with_next));
        Ok(())
    }

    /// Frees `size` bytes at `header`, merged with whichever neighbours are free.
    fn coalesce(&mut self, mut header: Header, mut size: usize, mut idle: Idle) -> Result<Free, Corrupt> {
        let now = idle.since;
        // The words of a neighbour end up inside the new block; an untracked one is all dirty.
        let absorbed = |block: Free, words: Range<usize>| {
            let dirty = if block.size < TRACKED { block.start()..block.end() } else { words };
            block.idle().join(Idle { dirty, since: now })
        };
        let after = self.lists.header(header.addr() + size)?;
        if after.tag().is_used() {
            after.set_tag(after.tag().after_free(true));
        } else {
            let next = self.lists.free_block(after.addr())?;
            self.lists.remove(next)?;
            idle = idle.join(absorbed(next, next.start()..next.start() + FREE_HEAD));
            size += next.size;
        }
        if header.tag().previous_is_free() {
            let previous = self.lists.free_block_before(header)?;
            self.lists.remove(previous)?;
            idle = idle.join(absorbed(previous, previous.end() - TAG..previous.end() + TAG));
            (header, size) = (previous.header, size + previous.size);
        }
        self.lists.insert(header, size, &idle);
        Ok(Free { header, size })
    }

    /// If `block` is the last in its region, asks the source for what it lacks of `size`.
    pub fn grow_after(&mut self, block: Used, size: usize) -> Result<(), Corrupt> {
        let start = self.used_header(block)?.addr();
        let mut after = self.lists.header(start + block.size)?;
        if !after.tag().is_used() {
            after = self.lists.header(self.lists.free_block(after.addr())?.end())?;
        }
        if after.tag().size() == 0 && after.addr() < start + size {
            self.grow(start + size - after.addr())?;
        }
        Ok(())
    }

    /// Changes the size of `block` where it lies, if the block after it allows.
    pub fn resize(&mut self, block: Used, size: usize, now: u64) -> Result<Option<Used>, Corrupt> {
        let header = self.used_header(block)?;
        let size = if size > block.size {
            let after = self.lists.header(header.addr() + block.size)?;
            if after.tag().is_used() {
                return Ok(None);
            }
            let next = self.lists.free_block(after.addr())?;
            if block.size + next.size < size {
                return Ok(None);
            }
            let idle = next.idle();
            self.lists.remove(next)?;
            block.size + self.free_rest(next, size - block.size, &idle)
        } else if block.size - size >= MIN_BLOCK {
            let tail = Used { payload: block.payload + size, size: block.size - size };
            self.lists.header(tail.payload - TAG)?.set_tag(Tag::used(tail.size));
            self.lists.source.count(Event::Split);
            self.release(tail, now)?;
            size
        } else {
            block.size
        };
        header.set_tag(Tag::used(size).after_free(header.tag().previous_is_free()));
        Ok(Some(Used { size, ..block }))
    }

    pub fn purge(&mut self, deadline: u64) -> Result<usize, Corrupt> {
        give_back::purge(&mut self.lists, deadline)
    }

    pub fn trim(&mut self) -> Result<usize, Corrupt> {
        give_back::trim(&mut self.lists)
    }

    pub fn verify(&mut self, is_known: impl FnMut(Used) -> bool) -> Result<(), Corrupt> {
        verify::verify(&mut self.lists, is_known)
    }

    pub fn largest_free(&self) -> usize {
        self.lists.largest_free()
    }
}
