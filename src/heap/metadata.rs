//! Side metadata: words that a layer above keeps about each block, away from the blocks, so that the
//! program cannot overwrite them. They come from a core of their own, so that they too coalesce and go
//! back to the kernel. Its regions stay mapped, so a lookup that races with a free cannot fault.

use super::errors::or_die;
use super::fits::{self, Fits, Growth, Source};
use super::pages::huge_pages;
use super::pages::regions::RegionList;
use crate::sys::lock::Lock;
use crate::sys::memory::{self, PAGE};
use crate::sys::private::Scratch;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{bytes, cpu};
use core::ops::Range;
use core::sync::atomic::AtomicUsize;

const SMALL_STEP: usize = 256 << 10;
/// Each call reaches for its block's metadata, wherever that is, so much of it is worth huge pages.
const HUGE_PAGES_FROM: usize = 1 << 20;
/// With the header page of private memory it is a multiple of huge pages, which the kernel aligns.
const LARGE_STEP: usize = (16 << 20) - PAGE;

struct Private {
    regions: RegionList,
    bytes: usize,
}

// SAFETY: regions are fresh pages that are never unmapped. The program is never given an address
// in them, so the core only asks about its own.
unsafe impl Source for Private {
    fn grow(&mut self, len: usize) -> Option<Growth> {
        self.regions.reserve()?;
        let step = if self.bytes < HUGE_PAGES_FROM { SMALL_STEP } else { LARGE_STEP };
        let range = Scratch::new(step.max(len)).or_else(|| Scratch::new(len))?.keep();
        if range.len() >= LARGE_STEP {
            huge_pages::request_unless_slow(range.clone());
        }
        self.bytes += range.len();
        Some(self.regions.add(range, false))
    }

    fn shrink(&mut self, _: Range<usize>, _: usize) -> bool {
        false
    }

    fn purge(&mut self, pages: Range<usize>) -> bool {
        // SAFETY: the core passes only the inside of free blocks.
        unsafe { memory::purge(pages.start, pages.len()) }
    }

    fn owns(&self, _: usize) -> bool {
        true
    }

    fn region_from(&self, addr: usize) -> Option<Range<usize>> {
        self.regions.first_from(addr)
    }
}

static METADATA: Lock<Fits<Private>> = Lock::new(Fits::new(Private { regions: RegionList::new(), bytes: 0 }));

/// The address of `words` zeroed words.
pub fn allocate(words: usize) -> Option<usize> {
    let len = words * size_of::<u64>();
    let carved = METADATA.lock().allocate_or_grow(fits::block_size(len), fits::ALIGN);
    let start = or_die(carved)?.block.payload;
    // SAFETY: the block is new and at least this long.
    unsafe { bytes::fill(start, 0, len) };
    Some(start)
}

pub fn release(start: usize) {
    let mut metadata = METADATA.lock();
    let result = metadata.used_at(start).and_then(|block| metadata.release(block, cpu::ticks()));
    drop(metadata);
    or_die(result);
}

pub fn purge(deadline: u64) -> usize {
    let result = METADATA.lock().purge(deadline);
    or_die(result)
}

pub fn hold() {
    METADATA.hold();
}

pub fn release_hold() {
    METADATA.release();
}

/// Set once, before the first block.
pub static WORDS_PER_SLOT: AtomicUsize = AtomicUsize::new(0);

pub fn is_kept() -> bool {
    WORDS_PER_SLOT.get() != 0
}
