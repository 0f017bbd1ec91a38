//! The most blocks that may be guarded at once. Each takes a page, however small it is.

use crate::sys::memory::PAGE;
use crate::sys::relaxed::Plain;
use crate::sys::{machine, options};
use core::sync::atomic::AtomicUsize;

/// Test suites run many processes at once, so each takes a modest part of the machine.
const MOST_BY_DEFAULT: usize = 512 << 20;
const MACHINE_SHARE: usize = 8;
/// So few blocks suit any machine, and most programs are spared the question.
const ALWAYS_FINE: usize = 2048;

static BYTES: AtomicUsize = AtomicUsize::new(0);

pub fn bytes() -> usize {
    if BYTES.get() == 0 {
        let by_default = || MOST_BY_DEFAULT.min(machine::memory() / MACHINE_SHARE);
        BYTES.set(Some(options::get().guard_memory).filter(|&bytes| bytes != 0).unwrap_or_else(by_default));
    }
    BYTES.get()
}

pub fn is_reached(live_blocks: usize) -> bool {
    (live_blocks >= ALWAYS_FINE || options::get().guard_memory != 0) && live_blocks >= bytes() / PAGE
}
