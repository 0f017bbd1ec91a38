//! The core: segregated fits with boundary tags, over memory from any [`Source`].
//!
//! Invariants: blocks tile each region between its prologue and epilogue; no two free blocks
//! touch; every free block is on the list for its size.

mod bins;
mod block;
mod lists;
mod regions;
#[cfg(test)]
mod tests;
mod verify;

pub use block::{ALIGN, TAG};

use crate::sys::memory::PAGE;
use bins::{Bin, Bins};
use block::{FREE_HEAD, Free, Header, Idle, MIN_BLOCK, TRACKED, Tag};
use core::ops::Range;
use heapward_wire::profile::Event;

/// The size and alignment of the blocks that become slabs.
pub const SLAB: usize = 32 << 10;
/// With this many idle bytes, a search looks at so many lists for a block whose pages are resident.
const WORTH_LOOKING: usize = 256 << 10;
const LOOKS: usize = 8;

/// The heap's own words at this address make no sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrupt(pub usize);

/// Where a heap gets its regions.
///
/// # Safety
/// Regions must be page-aligned, writable, zero when new, and used by nothing else. `owns` must
/// be true only for addresses that can be read and written.
pub unsafe trait Source {
    /// At least `len` more bytes.
    fn grow(&mut self, len: usize) -> Option<Growth>;
    /// Takes back a region from `new_end` on; all of it if that is its start.
    fn shrink(&mut self, region: Range<usize>, new_end: usize) -> bool;
    /// Drops the contents of these pages. True if they now read as zero.
    fn purge(&mut self, pages: Range<usize>) -> bool;
    fn owns(&self, addr: usize) -> bool;
    /// The region with the lowest start at or above `addr`.
    fn region_from(&self, addr: usize) -> Option<Range<usize>>;
    /// Hears of each split, and of how each freed block coalesced.
    fn count(&self, _: Event) {}
}

pub struct Growth {
    pub range: Range<usize>,
    /// The range continues the region that ended at its start.
    pub extends: bool,
}

/// A block in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Used {
    pub payload: usize,
    /// With its tag.
    pub size: usize,
}

impl Used {
    pub const fn capacity(self) -> usize {
        self.size - TAG
    }
}

pub struct Carved {
    pub block: Used,
    /// A part of the payload that reads as zero and is not resident.
    pub zeros: Range<usize>,
}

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
pub struct Fits<S> {
    totals: Totals,
    pub source: S,
    bins: Bins,
}

/// The size of the block that holds `len` bytes.
pub const fn block_size(len: usize) -> usize {
    let size = (len + TAG + ALIGN - 1) & !(ALIGN - 1);
    if size < MIN_BLOCK { MIN_BLOCK } else { size }
}

/// The size of a free block that is sure to hold `size` bytes at this alignment.
const fn padded(size: usize, align: usize) -> usize {
    if align > ALIGN { size + align + MIN_BLOCK } else { size }
}

impl<S: Source> Fits<S> {
    pub const fn new(source: S) -> Self {
        let totals = Totals { region_bytes: 0, free_bytes: 0, free_blocks: 0, idle_bytes: 0, interior_bytes: 0 };
        Self { bins: Bins::new(), totals, source }
    }

    pub fn totals(&self) -> Totals {
        self.totals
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
        let first =
            if is_slab { self.bins.first_for_slab() } else { self.bins.first_from(Bin::of_size(padded(size, align))) };
        let fits = |block: Free| if is_slab { block.holds_slab() } else { block.size >= padded(size, align) };
        // A looser fit is better than the tightest, if it spares touching new pages.
        let looks = if self.totals.idle_bytes >= size + WORTH_LOOKING { LOOKS } else { 1 };
        let (mut tightest, mut seen) = (None, 0);
        for bin in core::iter::successors(first, |bin| self.bins.first_from(bin.next())) {
            // Only the two lists of the request's own class can have a head that is too small.
            let block = self.free_block(self.bins.head(bin))?;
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

    fn carve(&mut self, block: Free, size: usize, align: usize) -> Result<Carved, Corrupt> {
        let gap = block.gap_for(align.max(ALIGN));
        if gap + size > block.size {
            return Err(Corrupt(block.start()));
        }
        let payload = block.start() + gap + TAG;
        let (idle, zeros) = (block.idle(), block.zeros(&(payload..payload + size - TAG)));
        self.remove(block)?;
        if gap != 0 {
            self.source.count(Event::Split);
            self.insert(block.header, gap, &idle);
        }
        let size = self.free_rest(block, gap + size, &idle) - gap;
        block.header_at(gap).set_tag(Tag::used(size).after_free(gap != 0));
        Ok(Carved { block: Used { payload, size }, zeros })
    }

    /// Lists what is left of an unlisted block after its first `taken` bytes. Returns how many
    /// were taken, which includes a rest too small to be a block.
    fn free_rest(&mut self, block: Free, taken: usize, idle: &Idle) -> usize {
        if block.size - taken >= MIN_BLOCK {
            self.source.count(Event::Split);
            self.insert(block.header_at(taken), block.size - taken, idle);
            return taken;
        }
        let after = block.header_at(block.size);
        after.set_tag(after.tag().after_free(false));
        block.size
    }

    /// The block at `payload`, for a caller that trusts its tag.
    pub fn used_at(&self, payload: usize) -> Result<Used, Corrupt> {
        Ok(Used { payload, size: self.header(payload - TAG)?.tag().size() })
    }

    /// The header of `block`, if its tag is as we left it.
    fn used_header(&self, block: Used) -> Result<Header, Corrupt> {
        let header = self.header(block.payload - TAG)?;
        let intact = header.tag().after_free(false) == Tag::used(block.size);
        intact.then_some(header).ok_or(Corrupt(header.addr()))
    }

    pub fn release(&mut self, block: Used, now: u64) -> Result<(), Corrupt> {
        let header = self.used_header(block)?;
        let idle = Idle { dirty: header.addr()..header.addr() + block.size, since: now };
        let merged = self.coalesce(header, block.size, idle)?;
        let with_next = merged.end() != header.addr() + block.size;
        self.source.count(Event::coalescing(merged.header != header, with_next));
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
        let after = self.header(header.addr() + size)?;
        if after.tag().is_used() {
            after.set_tag(after.tag().after_free(true));
        } else {
            let next = self.free_block(after.addr())?;
            self.remove(next)?;
            idle = idle.join(absorbed(next, next.start()..next.start() + FREE_HEAD));
            size += next.size;
        }
        if header.tag().previous_is_free() {
            let previous = self.free_block_before(header)?;
            self.remove(previous)?;
            idle = idle.join(absorbed(previous, previous.end() - TAG..previous.end() + TAG));
            (header, size) = (previous.header, size + previous.size);
        }
        self.insert(header, size, &idle);
        Ok(Free { header, size })
    }

    fn free_block_before(&self, header: Header) -> Result<Free, Corrupt> {
        let previous = self.free_block(header.addr().wrapping_sub(header.footer_before()));
        previous.ok().filter(|block| block.end() == header.addr()).ok_or(Corrupt(header.addr() - TAG))
    }

    /// Changes the size of `block` where it lies, if the block after it allows.
    pub fn resize(&mut self, block: Used, size: usize, now: u64) -> Result<Option<Used>, Corrupt> {
        let header = self.used_header(block)?;
        let size = if size > block.size {
            let after = self.header(header.addr() + block.size)?;
            if after.tag().is_used() {
                return Ok(None);
            }
            let next = self.free_block(after.addr())?;
            if block.size + next.size < size {
                return Ok(None);
            }
            let idle = next.idle();
            self.remove(next)?;
            block.size + self.free_rest(next, size - block.size, &idle)
        } else if block.size - size >= MIN_BLOCK {
            let tail = Used { payload: block.payload + size, size: block.size - size };
            self.header(tail.payload - TAG)?.set_tag(Tag::used(tail.size));
            self.source.count(Event::Split);
            self.release(tail, now)?;
            size
        } else {
            block.size
        };
        header.set_tag(Tag::used(size).after_free(header.tag().previous_is_free()));
        Ok(Some(Used { size, ..block }))
    }
}
