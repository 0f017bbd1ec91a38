//! Single instructions.

use core::arch::{asm, x86_64};

pub const CACHE_LINE: usize = 64;

/// A clock that needs no system call. It ticks two to four billion times a second.
#[inline]
pub fn ticks() -> u64 {
    // SAFETY: every x86-64 processor has the instruction.
    unsafe { x86_64::_rdtsc() }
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
