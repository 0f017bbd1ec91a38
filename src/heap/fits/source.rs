//! Where the core gets its memory.

use core::ops::Range;
use heapward_wire::profile::Event;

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
