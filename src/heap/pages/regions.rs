//! The list of a core's regions.

use crate::heap::fits::Growth;
use crate::sys::private;
use core::ops::Range;

struct Region {
    range: Range<usize>,
    from_break: bool,
    next: Option<&'static mut Region>,
}

/// The regions of one heap, by address. The list lies outside them, safe from the program.
pub struct RegionList {
    first: Option<&'static mut Region>,
    unused: Option<&'static mut Region>,
}

impl RegionList {
    pub const fn new() -> Self {
        Self { first: None, unused: None }
    }

    /// Makes sure that the next `add` has a node.
    pub fn reserve(&mut self) -> Option<()> {
        if self.unused.is_none() {
            // SAFETY: zero is an empty range, false and `None`.
            self.unused = Some(unsafe { private::zeroed()? });
        }
        Some(())
    }

    /// The link to the first region that ends at or after `addr`.
    fn link_to(&mut self, addr: usize) -> &mut Option<&'static mut Region> {
        let mut link = &mut self.first;
        while link.as_ref().is_some_and(|region| region.range.end < addr) {
            link = &mut link.as_mut().expect("just seen").next;
        }
        link
    }

    pub fn add(&mut self, range: Range<usize>, from_break: bool) -> Growth {
        if let Some(region) = self.link_to(range.start)
            && (region.range.end, region.from_break) == (range.start, from_break)
        {
            region.range.end = range.end;
            return Growth { range, extends: true };
        }
        let node = self.unused.take().expect("reserved");
        self.unused = node.next.take();
        let link = self.link_to(range.end);
        *node = Region { range: range.clone(), from_break, next: link.take() };
        *link = Some(node);
        Growth { range, extends: false }
    }

    pub fn cut(&mut self, end: usize, new_end: usize) {
        let link = self.link_to(end);
        let region = link.take().expect("a listed region");
        if region.range.start == new_end {
            *link = region.next.take();
            region.next = self.unused.take();
            self.unused = Some(region);
        } else {
            region.range.end = new_end;
            *link = Some(region);
        }
    }

    pub fn is_from_break(&self, region: &Range<usize>) -> bool {
        self.iter().any(|listed| listed.range == *region && listed.from_break)
    }

    fn iter(&self) -> impl Iterator<Item = &Region> {
        core::iter::successors(self.first.as_deref(), |region| region.next.as_deref())
    }

    pub fn first_from(&self, addr: usize) -> Option<Range<usize>> {
        self.iter().map(|region| region.range.clone()).find(|range| range.start >= addr)
    }
}
