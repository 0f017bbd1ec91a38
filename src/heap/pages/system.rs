//! Regions from the kernel: `sbrk` for the first arena, `mmap` for the others and as a fallback.

use super::huge_pages;
use super::regions::RegionList;
use crate::heap::address_map::entries::GRANULE;
use crate::heap::address_map::granules;
use crate::heap::counters::{self, Event};
use crate::heap::fits::{Growth, Source};
use crate::heap::tuning;
use crate::sys::memory::{self, HUGE_PAGE};
use crate::sys::{brk, locked};
use core::ops::Range;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

/// Steps mostly double the arena, up to the largest. Untouched pages cost only address space.
const FIRST_STEP: usize = 512 << 10;
const LARGEST_STEP: usize = 64 << 20;
/// Locked pages are resident at once, and may count against a small limit.
const LOCKED_STEP: usize = 128 << 10;
/// An arena asks for huge pages from this size on, when a half-used one is a small part of it.
const HUGE_PAGES_FROM: usize = 8 << 20;
pub static LOWEST_BREAK: AtomicUsize = AtomicUsize::new(0);
static REGION_BYTES: AtomicUsize = AtomicUsize::new(0);

pub fn all_region_bytes() -> usize {
    REGION_BYTES.load(Relaxed)
}

pub struct System {
    pub arena: usize,
    /// Idle bytes that the last purge had to leave, because they are locked.
    pub unpurged_bytes: usize,
    regions: RegionList,
    bytes: usize,
    is_at_break: bool,
    /// Fresh bytes that went to blocks which are used densely, less those that went to others.
    density: isize,
}

impl System {
    pub const fn new() -> Self {
        Self { arena: 0, unpurged_bytes: 0, regions: RegionList::new(), bytes: 0, is_at_break: false, density: 0 }
    }

    /// Huge pages suit an arena whose every page is touched.
    pub fn note_fresh_block(&mut self, size: usize, dense: bool) {
        self.density += size as isize * if dense { 1 } else { -4 };
    }

    /// Whether the arena last grew by the break, and so may extend that region.
    pub fn is_at_break(&self) -> bool {
        self.is_at_break
    }

    fn wants_huge_pages(&self) -> bool {
        self.bytes >= HUGE_PAGES_FROM && self.density > 0
    }

    /// The break extends one region, so it can take its huge pages one at a time.
    fn usual_step(&self) -> usize {
        if locked::is_future_locked() {
            (self.bytes / 16).clamp(LOCKED_STEP, LARGEST_STEP).next_multiple_of(GRANULE)
        } else if self.is_at_break && self.wants_huge_pages() {
            HUGE_PAGE
        } else if self.bytes == 0 {
            FIRST_STEP
        } else {
            self.bytes.clamp(HUGE_PAGE, LARGEST_STEP) / HUGE_PAGE * HUGE_PAGE
        }
    }

    fn grow_by(&mut self, len: usize) -> Option<Growth> {
        self.regions.reserve()?;
        // Steps end on a huge page's boundary, so that the next one can be all huge pages.
        let align = if len.is_multiple_of(HUGE_PAGE) { HUGE_PAGE } else { GRANULE };
        let lowest = LOWEST_BREAK.load(Relaxed);
        let by_break = |lowest| Some((brk::extend(lowest, GRANULE, len, align)?, true));
        let by_mapping = || memory::map_aligned(len, align).map(|start| (start..start + len, false));
        // Any break will do when mappings have run out, or a sandbox forbids them.
        let (range, from_break) =
            (self.arena == 0).then(|| by_break(lowest)).flatten().or_else(by_mapping).or_else(|| by_break(0))?;
        counters::count(if from_break { Event::Sbrk } else { Event::Mmap });
        if granules::assign(range.clone(), Some(self.arena)).is_none() {
            give_back(range, from_break);
            return None;
        }
        if self.wants_huge_pages() {
            // The epilogue would make the last one resident long before it is needed.
            let spared = if range.len() > HUGE_PAGE { HUGE_PAGE } else { 0 };
            // SAFETY: the region is new, and the core carves from its start.
            unsafe { huge_pages::request(range.start..range.end - spared, range.start) };
        }
        self.is_at_break = from_break;
        self.density = 0;
        self.bytes += range.len();
        REGION_BYTES.fetch_add(range.len(), Relaxed);
        Some(self.regions.add(range, from_break))
    }
}

fn give_back(range: Range<usize>, from_break: bool) -> bool {
    counters::count(if from_break { Event::Sbrk } else { Event::Munmap });
    if from_break {
        // SAFETY: the range came from `extend`, and no block lies in it.
        return unsafe { brk::retract(range) };
    }
    // SAFETY: the range came from `map_aligned`, and no block lies in it.
    unsafe { memory::unmap(range.start, range.len()) };
    true
}

// SAFETY: regions are whole, fresh pages from the kernel, and the map knows exactly them.
unsafe impl Source for System {
    fn grow(&mut self, len: usize) -> Option<Growth> {
        let padded = len.saturating_add(tuning::TOP_PAD.get().unwrap_or(0));
        let rounded = padded.checked_next_multiple_of(if locked::is_future_locked() { GRANULE } else { HUGE_PAGE });
        let step = Some(self.usual_step()).filter(|&step| step >= padded).or(rounded).unwrap_or(len);
        let least = len.next_multiple_of(GRANULE);
        // Near a limit, smaller steps get all that is left.
        core::iter::successors(Some(step), |&step| {
            (step > least).then(|| (step / 4).next_multiple_of(GRANULE).max(least))
        })
        .find_map(|step| self.grow_by(step))
    }

    fn shrink(&mut self, region: Range<usize>, new_end: usize) -> bool {
        let from_break = self.regions.is_from_break(&region);
        let tail = new_end..region.end;
        // The map goes first: once the pages are gone, another arena may get them.
        granules::assign(tail.clone(), None);
        if !give_back(tail.clone(), from_break) {
            granules::assign(tail, Some(self.arena));
            return false;
        }
        self.regions.cut(region.end, new_end);
        self.bytes -= tail.len();
        REGION_BYTES.fetch_sub(tail.len(), Relaxed);
        true
    }

    #[inline(always)]
    fn count(&self, event: Event) {
        counters::count(event);
    }

    fn purge(&mut self, pages: Range<usize>) -> bool {
        counters::count(Event::Purge);
        granules::purge_bitmaps(&pages);
        // SAFETY: the core passes only the inside of free blocks.
        unsafe { memory::purge(pages.start, pages.len()) }
    }

    #[inline(always)]
    fn owns(&self, addr: usize) -> bool {
        granules::arena(addr) == Some(self.arena)
    }

    fn region_from(&self, addr: usize) -> Option<Range<usize>> {
        self.regions.first_from(addr)
    }
}
