//! The most blocks that may be guarded at once. Each takes a page, however small it is.

use crate::sys::memory::PAGE;
use crate::sys::{machine, options};
use core::num::NonZeroUsize;
use once_cell::race::OnceNonZeroUsize;

/// Test suites run many processes at once, so each takes a modest part of the machine.
const MOST_BY_DEFAULT: usize = 512 << 20;
const MACHINE_SHARE: usize = 8;
/// So few blocks suit any machine, and most programs are spared the question.
const ALWAYS_FINE: usize = 2048;

static BYTES: OnceNonZeroUsize = OnceNonZeroUsize::new();

pub fn bytes() -> usize {
    let by_default = || NonZeroUsize::new(MOST_BY_DEFAULT.min(machine::memory() / MACHINE_SHARE));
    let choose = || NonZeroUsize::new(options::get().guard_memory).or_else(by_default).unwrap_or(NonZeroUsize::MIN);
    BYTES.get_or_init(choose).get()
}

pub fn is_reached(live_blocks: usize) -> bool {
    (live_blocks >= ALWAYS_FINE || options::get().guard_memory != 0) && live_blocks >= bytes() / PAGE
}
