//! Pages that fault in place of paint: the tail of a large block in quarantine, and those of guard slots.
//! After a probe's report they open one at a time and get that paint, so later accesses are still seen.

use super::block::{Block, PAINTED, REAR_CANARY, Storage, find};
use super::guard_pool::GuardSlot;
use super::guard_pool::pages::Method;
use super::pattern;
use crate::heap::{self, Holder};
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{options, signal};
use core::ops::Range;

/// A shorter tail is painted sooner than the kernel closes and opens it.
const SHORTEST_CLOSED: usize = 64 << 10;
/// Where a tail cannot be closed, no more of it than this is made resident.
const MOST_PAINTED: usize = 16 << 20;

fn common(one: &Range<usize>, other: &Range<usize>) -> Range<usize> {
    one.start.max(other.start)..one.end.min(other.end)
}

fn tail(block: &Block) -> Range<usize> {
    block.start + PAINTED..block.end()
}

/// Sees to what the poison of a freed block in a chunk does not reach. Returns whether pages were closed.
#[inline(never)]
pub fn cover_tail(block: Block, gives_pages_back: bool) -> bool {
    let (tail, pages) = (tail(&block), memory::whole_pages(tail(&block)));
    // SAFETY: everything here lies in the freed block.
    unsafe {
        if gives_pages_back {
            memory::purge(pages.start, pages.len());
        }
        let closed = pattern::is_for_probes()
            && tail.len() >= SHORTEST_CLOSED
            && memory::protect(pages.start, pages.len(), libc::PROT_NONE).is_ok();
        let painted = match options::get().free_fill {
            _ if closed => [tail.start..pages.start, pages.end..tail.end],
            Some(_) => [tail, 0..0],
            None if pattern::is_for_probes() => [tail.start..tail.end.min(tail.start + MOST_PAINTED), 0..0],
            None => return false,
        };
        painted.into_iter().for_each(|range| pattern::paint(range, pattern::poison_word()));
        closed
    }
}

#[inline]
pub fn has_closed_tail(block: &Block) -> bool {
    block.size > PAINTED && !block.is_guarded() && block.metadata.has_closed_pages()
}

/// Returns whether all of a block in a chunk can now be used.
#[inline]
pub fn open_tail(block: Block) -> bool {
    !has_closed_tail(&block) || Method::Mprotect.open(memory::whole_pages(tail(&block)))
}

fn slot_holding(addr: usize) -> Option<&'static GuardSlot> {
    let Holder::Pool(mapping) = heap::holder(addr)? else { return None };
    GuardSlot::holding(mapping, addr)
}

/// Opens the slot around `addr`, and returns true, if it was only suspended.
pub fn resume(addr: usize) -> bool {
    slot_holding(addr).is_some_and(GuardSlot::resume)
}

/// Opens the page around `addr`, and returns true, if it is we who closed it.
pub fn open_page(addr: usize) -> bool {
    let (page, block) = (addr & !(PAGE - 1)..(addr | (PAGE - 1)).saturating_add(1), find(addr));
    let opened = match (slot_holding(addr), block) {
        (Some(slot), Some(block)) if block.is_live() && slot.open_pages().contains(&addr) => false,
        (Some(slot), _) => !signal::is_readable(page.start) && slot.open_after_report(page.clone()),
        (None, Some(block)) if has_closed_tail(&block) && memory::whole_pages(tail(&block)).contains(&addr) => {
            !signal::is_readable(page.start) && Method::Mprotect.open(page.clone())
        }
        (None, _) => false,
    };
    // The rest stays zero, which ends a loop that looks for a terminator.
    if let Some(block) = block.filter(|_| opened) {
        let around = block.start - REAR_CANARY..block.end() + REAR_CANARY;
        // SAFETY: the page was closed, so it held nothing.
        unsafe { pattern::paint(common(&page, &around), pattern::poison_word()) };
    }
    opened
}

/// Opens the pages that `give_back` may write to.
pub fn open_saved_part(block: &Block) {
    if let Storage::Guarded(slot) = block.storage
        && let Some(last) = slot.saved_contents().len().checked_sub(1)
    {
        open_page(block.start);
        open_page(block.start + last);
    }
}

/// Replaces the poison in `range` with what a freed block held there, if that was saved, so that the
/// program goes on as it would have. Returns whether it was. It makes no system call.
///
/// # Safety
/// `open_saved_part` must have been called for the block.
pub unsafe fn give_back(block: &Block, range: Range<usize>) -> bool {
    let Storage::Guarded(slot) = block.storage else { return false };
    let saved = slot.saved_contents();
    let known = common(&range, &(block.start..block.start + saved.len()));
    for addr in known.clone() {
        // SAFETY: the caller's promise, and the byte is in a freed block.
        let byte = unsafe { &mut *(addr as *mut u8) };
        if *byte == pattern::canary_byte() {
            *byte = saved[addr - block.start].get();
        }
    }
    known == range
}

/// After a fault in code that has no probes: opens all of the block and its guard pages.
pub fn open_for_good(block: Block) -> bool {
    let opened = match block.storage {
        Storage::Guarded(slot) => slot.unguard(),
        Storage::Chunk(_) => open_tail(block),
    };
    let painted = match block.storage {
        _ if !block.is_live() && options::get().free_fill.is_some() => [block.start..block.end(), 0..0],
        Storage::Guarded(_) if pattern::is_for_probes() => {
            [block.start - REAR_CANARY..block.start, block.end()..block.end() + REAR_CANARY]
        }
        _ => return opened,
    };
    if opened {
        // SAFETY: the bytes are in a freed block or around a guarded one, and are open.
        painted.into_iter().for_each(|range| unsafe { pattern::paint(range, pattern::poison_word()) });
    }
    opened
}
