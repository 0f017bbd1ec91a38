//! Single instructions.

use core::arch::{asm, x86_64};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub const CACHE_LINE: usize = 64;

/// Zero, or what stands in for the processor's clock.
static SIMULATED_TICKS: AtomicU64 = AtomicU64::new(0);

/// A clock that needs no system call. It ticks two to four billion times a second.
#[inline]
pub fn ticks() -> u64 {
    /// About the time between two slow paths of a busy thread.
    const TICKS_PER_READING: u64 = 10_000;
    if SIMULATED_TICKS.load(Relaxed) != 0 {
        return SIMULATED_TICKS.fetch_add(TICKS_PER_READING, Relaxed);
    }
    // SAFETY: every x86-64 processor has the instruction.
    unsafe { x86_64::_rdtsc() }
}

/// The program is about to make reading the processor's clock fatal. From now on readings are counted.
pub fn give_up_clock() {
    SIMULATED_TICKS.store(ticks().max(1), Relaxed);
}

/// [`ticks`], read after everything before it and before everything after it.
#[inline]
pub fn ordered_ticks() -> u64 {
    // SAFETY: every x86-64 processor has the instruction.
    let fence = || unsafe { x86_64::_mm_lfence() };
    fence();
    let now = ticks();
    fence();
    now
}

#[inline(always)]
pub fn prefetch(addr: usize) {
    // SAFETY: a prefetch never faults.
    unsafe { x86_64::_mm_prefetch(addr as *const i8, x86_64::_MM_HINT_T0) }
}

/// The address of this thread's control block, which is also its `pthread_t`.
#[inline]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps a self pointer at `fs:0`.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, preserves_flags, nomem, pure)) };
    pointer
}

/// Moves the branch that calls it out of the straight line of a hot path.
#[cold]
#[inline(always)]
pub fn rarely() {}
