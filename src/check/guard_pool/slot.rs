//! Pools of guarded slots. A slot's pages all fault, except those of its live block.
//!
//! ```text
//! | guard | pages of slot 0 | guard | guard | pages of slot 1 | guard | ...
//! ```
//!
//! Each slot has a guard on both sides, so a fault never has two possible owners.

use super::pages::Method;
use super::saved_contents;
use crate::heap::Mapping;
use crate::sys::bytes;
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};

/// The slot's pages may be closed with `mprotect`, alone or on top of the advice.
const PROTECTED: u8 = 1;
const ADVISED: u8 = 2;
/// All of the slot was made accessible after a report.
const UNGUARDED: u8 = 4;
/// Some pages were, after a probe's report.
const OPENED: u8 = 8;
/// Those pages fault again for now, and keep their contents.
const SUSPENDED: u8 = 16;

/// A descriptor. They are never freed.
pub struct GuardSlot {
    pub metadata: AtomicU64,
    /// The metadata of the call that freed the block.
    pub release: AtomicU64,
    start: AtomicUsize,
    size: AtomicUsize,
    base: AtomicUsize,
    len: AtomicUsize,
    /// Where the freed block's contents are saved. See `saved_contents`.
    saved_at: AtomicUsize,
    pub(super) next: AtomicPtr<GuardSlot>,
    flags: AtomicU8,
    /// The logarithm of the alignment that was asked for.
    pub align_bits: AtomicU8,
}

// The canary's key counts words from one slot's metadata to the next, and should take every value.
const _: () = assert!(size_of::<GuardSlot>() / size_of::<u64>() % 2 == 1);

impl GuardSlot {
    /// Divides a mapping evenly among `slots`. The mapping's metadata says where and how many they are.
    pub(super) fn divide(mapping: &Mapping, slots: &'static [Self], len: usize, method: Method) {
        for (index, slot) in slots.iter().enumerate() {
            slot.metadata.set(0);
            slot.base.set(mapping.range().start + index * len);
            slot.len.set(len);
            slot.flags.set(if method == Method::Advice { ADVISED } else { PROTECTED });
        }
        mapping.metadata[0].set(slots.as_ptr() as u64);
        mapping.metadata[1].store(slots.len() as u64, Release);
    }

    pub fn all_in(mapping: &Mapping) -> &'static [Self] {
        let count = mapping.metadata[1].load(Acquire) as usize;
        match mapping.metadata[0].get() as *const Self {
            first if first.is_null() => &[],
            // SAFETY: `divide` set the metadata to a permanent slice.
            first => unsafe { core::slice::from_raw_parts(first, count) },
        }
    }

    pub fn holding(mapping: &Mapping, addr: usize) -> Option<&'static Self> {
        let slots = Self::all_in(mapping);
        let first = slots.first()?;
        slots.get(addr.wrapping_sub(first.base.get()).checked_div(first.len.get())?)
    }

    /// With both guards.
    pub fn whole(&self) -> Range<usize> {
        self.base.get()..self.base.get() + self.len.get()
    }

    pub fn block(&self) -> Range<usize> {
        self.start.get()..self.start.get() + self.size.get()
    }

    pub fn set_block(&self, start: usize, size: usize) {
        self.start.set(start);
        self.size.set(size);
    }

    /// The pages that the block touches. An empty block at a page's start has none.
    pub fn open_pages(&self) -> Range<usize> {
        let block = self.block();
        block.start & !(PAGE - 1)..block.end.next_multiple_of(PAGE)
    }

    pub fn is_unguarded(&self) -> bool {
        self.flags.get() & UNGUARDED != 0
    }

    /// Whether pages that should fault have been opened since the slot was last closed.
    pub fn was_opened(&self) -> bool {
        self.flags.get() & (UNGUARDED | OPENED) != 0
    }

    /// Opens pages that should fault, until the slot is next closed.
    pub fn open_after_report(&self, pages: Range<usize>) -> bool {
        self.flags.fetch_or(OPENED, Relaxed);
        self.open(pages)
    }

    /// Makes the next use of a freed block that was opened fault once more.
    pub fn suspend(&self) {
        self.flags.fetch_or(PROTECTED | SUSPENDED, Relaxed);
        // SAFETY: the slot holds no live block, and whoever faults on it resumes it.
        let _ = unsafe { memory::protect(self.base.get(), self.len.get(), libc::PROT_NONE) };
    }

    pub fn is_suspended(&self) -> bool {
        self.flags.get() & SUSPENDED != 0
    }

    /// Undoes `suspend`, and returns whether there was that to undo.
    pub fn resume(&self) -> bool {
        self.flags.fetch_and(!SUSPENDED, Relaxed) & SUSPENDED != 0 && Method::Mprotect.open(self.whole())
    }

    pub fn open(&self, pages: Range<usize>) -> bool {
        [(PROTECTED, Method::Mprotect), (ADVISED, Method::Advice)]
            .into_iter()
            .all(|(flag, method)| self.flags.get() & flag == 0 || method.open(pages.clone()))
    }

    /// Makes all of the slot fault. If that fails, it counts as unguarded.
    ///
    /// # Safety
    /// The slot must hold no live block.
    pub unsafe fn close(&self, preferred: Method) -> bool {
        let pages = if self.was_opened() { self.whole() } else { self.open_pages() };
        let advise = preferred == Method::Advice && self.flags.get() & (ADVISED | PROTECTED) == ADVISED;
        // SAFETY: the caller's promise.
        let mut closed = advise && unsafe { Method::Advice.close(pages.clone()) };
        if !closed {
            // The advice fails on pages that the program has locked. With its guards the slot can
            // merge with its neighbours.
            let pages = if self.flags.get() & ADVISED != 0 { self.whole() } else { pages };
            self.flags.fetch_or(PROTECTED, Relaxed);
            // SAFETY: the caller's promise.
            closed = unsafe { Method::Mprotect.close(pages) };
        }
        self.flags.set(self.flags.get() & (ADVISED | PROTECTED) | if closed { 0 } else { UNGUARDED });
        closed
    }

    /// Keeps what the block holds, for `unguard` to put back. The caller holds the pools' lock.
    ///
    /// # Safety
    /// The slot must still be open.
    pub unsafe fn save_contents(&self) {
        // SAFETY: the caller's promise.
        self.saved_at.set(unsafe { saved_contents::save(self.block()) });
    }

    /// The start of what the freed block held, if that is still known.
    pub fn saved_contents(&self) -> &'static [AtomicU8] {
        saved_contents::find(self.size.get(), self.saved_at.get())
    }

    pub fn forget_contents(&self) {
        self.saved_at.set(saved_contents::NOT_SAVED);
    }

    /// Makes the live block smaller, and closes the pages that it leaves.
    pub fn shrink(&self, size: usize) {
        let old_end = self.open_pages().end;
        self.size.set(size);
        self.flags.fetch_or(PROTECTED, Relaxed);
        // SAFETY: the pages are past the block's end now.
        unsafe { Method::Mprotect.close(self.open_pages().end..old_end) };
    }

    /// Makes all of the slot accessible. Takes no lock, since the fault handler calls it.
    pub fn unguard(&self) -> bool {
        let opened = self.open(self.whole());
        if opened && self.flags.fetch_or(UNGUARDED, Relaxed) & UNGUARDED == 0 {
            let saved = self.saved_contents();
            // SAFETY: the slot is open, and no more was saved than its block holds.
            unsafe { bytes::copy(self.start.get(), saved.as_ptr() as usize, saved.len()) };
        }
        opened
    }
}
