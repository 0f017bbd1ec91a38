//! Programs free large blocks with a page still protected, such as a stack's guard, because glibc
//! unmaps them. We use such memory again, so it has to be made ordinary first.

use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::Plain;
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// glibc never maps a smaller block.
const SMALLEST: usize = 64 << 10;

/// Around all the addresses in the heap at which the program has changed something.
static LOWEST: AtomicUsize = AtomicUsize::new(usize::MAX);
static HIGHEST: AtomicUsize = AtomicUsize::new(0);

pub fn note_change(addr: usize) {
    if super::owns(addr) {
        LOWEST.fetch_min(addr, Relaxed);
        HIGHEST.fetch_max(addr, Relaxed);
    }
}

#[inline(always)]
pub fn may_differ(block: &Range<usize>) -> bool {
    block.end - block.start >= SMALLEST && block.start <= HIGHEST.get() && LOWEST.get() < block.end
}

/// For a block that is being freed.
#[inline(always)]
pub fn restore(block: Range<usize>) {
    if may_differ(&block) {
        // SAFETY: the whole pages of a block that the program has given up.
        unsafe { memory::make_ordinary(block.start.next_multiple_of(PAGE)..block.end & !(PAGE - 1)) };
    }
}
