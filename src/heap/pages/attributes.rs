//! Programs free large blocks with pages still protected, locked or mapped over, because glibc
//! unmaps them. We use such memory again, so it has to be made ordinary first.

use crate::heap::{address_map, tuning};
use crate::sys::locked;
use crate::sys::memory::{self, whole_pages};
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU32, AtomicUsize};

/// glibc maps no smaller block, unless it is told to.
const SMALLEST: usize = 64 << 10;

/// Each lasting kind of advice, and the advice that undoes it.
const ADVICE: [(i32, i32); 5] = [
    (libc::MADV_DONTFORK, libc::MADV_DOFORK),
    (libc::MADV_WIPEONFORK, libc::MADV_KEEPONFORK),
    (libc::MADV_DONTDUMP, libc::MADV_DODUMP),
    (libc::MADV_MERGEABLE, libc::MADV_UNMERGEABLE),
    (memory::MADV_GUARD_INSTALL, memory::MADV_GUARD_REMOVE),
];

#[derive(Clone, Copy)]
pub enum Change {
    Protection,
    ProtectionKey,
    Lock,
    /// `mmap` with `MAP_FIXED`.
    Mapping,
    Advice(i32),
}

impl Change {
    /// Zero for advice that does not last.
    fn bit(self) -> u32 {
        match self {
            Self::Protection => 1,
            Self::ProtectionKey => 2,
            Self::Lock => 4,
            Self::Mapping => 8,
            Self::Advice(advice) => ADVICE.iter().position(|pair| pair.0 == advice).map_or(0, |index| 16 << index),
        }
    }

    fn was_made(self) -> bool {
        CHANGES.get() & self.bit() != 0
    }
}

/// Around all the addresses in the heap at which the program has changed something.
static LOWEST: AtomicUsize = AtomicUsize::new(usize::MAX);
static HIGHEST: AtomicUsize = AtomicUsize::new(0);
/// Only the kinds of change that the program makes are undone.
static CHANGES: AtomicU32 = AtomicU32::new(0);

static LOCKS: AtomicUsize = AtomicUsize::new(0);

/// How often the program has locked a part of the heap.
pub fn locks() -> usize {
    LOCKS.get()
}

pub fn note_change(change: Change, start: usize, len: usize) {
    if change.bit() != 0 && address_map::owns(start) {
        CHANGES.fetch_or(change.bit(), Relaxed);
        LOCKS.fetch_add(usize::from(matches!(change, Change::Lock)), Relaxed);
        LOWEST.fetch_min(start, Relaxed);
        HIGHEST.fetch_max(start.saturating_add(len), Relaxed);
    }
}

#[inline(always)]
pub fn may_differ(block: &Range<usize>) -> bool {
    block.start < HIGHEST.get()
        && LOWEST.get() < block.end
        && block.len() >= tuning::unmapped_from().unwrap_or(SMALLEST)
}

/// For a block that is being freed. Its contents may be lost.
#[inline(always)]
pub fn restore(block: Range<usize>) {
    restore_around(block.clone(), block);
}

/// [`restore`] for `block`, and for what lies around it in `reach`, which keeps its contents.
#[inline(always)]
pub fn restore_around(block: Range<usize>, reach: Range<usize>) {
    if may_differ(&reach) {
        undo_changes(whole_pages(block), whole_pages(reach));
    }
}

#[cold]
fn undo_changes(block: Range<usize>, pages: Range<usize>) {
    let ordinary = libc::PROT_READ | libc::PROT_WRITE;
    if Change::Mapping.was_made() {
        // SAFETY: the program has given the block up.
        unsafe { memory::replace(block, ordinary) };
    }
    if Change::Lock.was_made() && !locked::is_all_locked() {
        locked::unlock(pages.clone());
    }
    if Change::Protection.was_made() || Change::ProtectionKey.was_made() {
        // SAFETY: this only grants access.
        let _ = unsafe { memory::protect(pages.start, pages.len(), ordinary) };
    }
    if Change::ProtectionKey.was_made() {
        // SAFETY: the pages are ours.
        unsafe { memory::reset_protection_key(pages.clone()) };
    }
    for (_, undo) in ADVICE.into_iter().filter(|&(advice, _)| Change::Advice(advice).was_made()) {
        // SAFETY: none of these changes contents.
        let _ = unsafe { memory::advise(pages.start, pages.len(), undo) };
    }
}
