//! Which memory can be annotated: what we may write to, nobody else sees, and does not go away unseen.
//! That is live blocks, and private writable mappings, but no stack.

use super::shadow::{self, Page};
use crate::check::block;
use crate::heap::{self, ALIGN};
use crate::stack::threads;
use crate::sys::memory::PAGE;
use crate::sys::proc::maps;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::signal::is_readable;
use core::ops::Range;
use heapward_wire::probes::site::RED_ZONE;

/// On a coroutine's stack, whose end is not known, frames are taken to reach this far.
const FRAMES: usize = 256 << 10;

/// What is known of a page as a whole.
pub const UNKNOWN: u8 = 0;
const WRITABLE: u8 = 1;
const UNFIT: u8 = 2;

pub struct Eligible {
    /// The last private writable mapping that was looked up, which saves reading the list for each page.
    mapping: Range<usize>,
}

impl Eligible {
    pub const fn new() -> Self {
        Self { mapping: 0..0 }
    }

    fn mapping_end(&mut self, addr: usize) -> Option<usize> {
        if !self.mapping.contains(&addr) {
            let fit = |it: &maps::Mapping| {
                let is_device = it.name.starts_with(b"/dev/") && !it.name.starts_with(b"/dev/zero");
                (it.readable && it.writable && !it.shared && !is_device).then(|| it.range.clone())
            };
            self.mapping = maps::find(addr, fit).ok()???;
        }
        Some(self.mapping.end)
    }

    /// Where the block or the mapping that holds `addr` ends.
    pub fn end_of_holder(&mut self, addr: usize) -> Option<usize> {
        block::room(addr).map(|room| addr + room).or_else(|| self.mapping_end(addr))
    }

    fn page(&mut self, addr: usize, is_in_heap: bool) -> Option<&'static Page> {
        let page = shadow::add_page(addr)?;
        if page.verdict.get() == UNKNOWN {
            let is_fit = self.mapping_end(addr).is_some()
                && is_readable(addr & !(PAGE - 1))
                && (is_in_heap || threads::owner_of(addr).is_none());
            page.verdict.set(if is_fit { WRITABLE } else { UNFIT });
        }
        (page.verdict.get() == WRITABLE).then_some(page)
    }

    /// Visits the eligible parts of `range`, page by page. `sp` is the program's stack pointer.
    pub fn for_each_part(&mut self, range: Range<usize>, sp: usize, mut visit: impl FnMut(&Page, Range<usize>)) {
        let own = threads::own();
        let frames = match own.contains(&sp) {
            true => own,
            false => sp.saturating_sub(RED_ZONE)..sp + block::room(sp).unwrap_or(FRAMES),
        };
        let mut addr = range.start;
        while addr < range.end {
            let whole = addr & !(PAGE - 1)..(addr | (PAGE - 1)) + 1;
            let mut end = whole.end.min(range.end);
            let page = match block::find(addr).filter(|block| block.left_from(addr) != 0) {
                _ if frames.contains(&addr) => None,
                Some(block) => {
                    end = end.min(block.end());
                    block.note_annotation();
                    // The program can protect only the pages that its block fills.
                    let may_be_protected = block.start <= whole.start && whole.end <= block.end();
                    if may_be_protected { self.page(addr, true) } else { shadow::add_page(addr) }
                }
                None if heap::owns(addr) => {
                    end = end.min((addr | (ALIGN - 1)) + 1);
                    None
                }
                None => self.page(addr, false),
            };
            page.inspect(|page| visit(page, addr..end));
            addr = end;
        }
    }
}
