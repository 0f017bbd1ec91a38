//! Asking for transparent huge pages, for as long as they come cheaply. One usually takes far less time
//! than its 512 small pages. But the kernel may stop to compact memory, and a hypervisor that takes back
//! its guests' free huge pages has to fault each in again; so the first of a request is timed.

use crate::sys::cpu;
use crate::sys::memory::{self, HUGE_PAGE};
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use core::sync::atomic::AtomicUsize;

/// About a millisecond: what the small pages take in a virtual machine.
const SLOW_TICKS: u64 = 3_000_000;
const FIRST_BACKOFF: usize = 32 << 20;

/// Threads may race here, which only shifts a back-off.
struct Backoff {
    /// Bytes that still go without huge pages.
    left: AtomicUsize,
    /// The length of the last back-off, or zero if a huge page has been quick since.
    last: AtomicUsize,
}

static BACKOFF: Backoff = Backoff { left: AtomicUsize::new(0), last: AtomicUsize::new(0) };

impl Backoff {
    fn covers(&self, len: usize) -> bool {
        let left = self.left.get();
        self.left.set(left.saturating_sub(len));
        left != 0
    }

    /// Each slow huge page in a row makes the back-off four times as long.
    fn note_fault(&self, is_slow: bool) {
        let len = if is_slow { self.last.get().saturating_mul(4).max(FIRST_BACKOFF) } else { 0 };
        self.last.set(len);
        self.left.set(len);
    }
}

/// Asks for huge pages in `range`, of which the part from `fresh` on is new.
///
/// # Safety
/// That part must be ours, hold nothing yet, and be about to be used from its start.
pub unsafe fn request(range: Range<usize>, fresh: usize) {
    if BACKOFF.covers(range.end - fresh) {
        return;
    }
    memory::prefer_huge_pages(range.clone(), true);
    let first = fresh.next_multiple_of(HUGE_PAGE);
    if first + HUGE_PAGE <= range.end {
        let before = cpu::ordered_ticks();
        // SAFETY: the caller's promise.
        unsafe { (first as *mut u8).write_volatile(0) };
        let is_slow = cpu::ordered_ticks().wrapping_sub(before) > SLOW_TICKS;
        BACKOFF.note_fault(is_slow);
        if is_slow {
            memory::prefer_huge_pages(range, false);
        }
    }
}

/// For memory that will not be needed soon enough to be timed.
pub fn request_unless_slow(range: Range<usize>) {
    if BACKOFF.left.get() == 0 {
        memory::prefer_huge_pages(range, true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backoffs_grow_while_huge_pages_are_slow_and_end_with_a_quick_one() {
        let backoff = Backoff { left: AtomicUsize::new(0), last: AtomicUsize::new(0) };
        let skipped_bytes = |is_slow| {
            backoff.note_fault(is_slow);
            core::iter::repeat(HUGE_PAGE).take_while(|&len| backoff.covers(len)).sum::<usize>()
        };
        assert_eq!([true, true, false, true].map(skipped_bytes), [FIRST_BACKOFF, 4 * FIRST_BACKOFF, 0, FIRST_BACKOFF]);
    }
}
