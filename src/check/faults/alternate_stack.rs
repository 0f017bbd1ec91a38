//! A signal stack for the main thread, without which its overflow could not be reported.

use crate::sys::memory::{self, PAGE};
use crate::sys::raw_calls::makes_call;
use crate::sys::{loader, signal};
use core::ops::Range;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use syscalls::Sysno;

/// Generous, since a handler that is installed without us may come to run on it.
const BYTES: usize = 256 << 10;

static START: AtomicUsize = AtomicUsize::new(0);

/// The mapping is not private memory, because a handler of the program's that runs on it may hold
/// the only pointer to a block.
pub(super) fn install() {
    if signal::alternate_stack().is_some() {
        return;
    }
    let Some(guard) = memory::map(PAGE + BYTES) else {
        return;
    };
    let stack = libc::stack_t { ss_sp: (guard + PAGE) as *mut _, ss_flags: 0, ss_size: BYTES };
    // SAFETY: the mapping is new, and is never used for anything else.
    unsafe {
        let _ = memory::protect(guard, PAGE, libc::PROT_NONE);
        let _ = signal::set_alternate_stack(&stack);
    }
    START.store(guard + PAGE, Relaxed);
}

pub fn is_ours(stack: &libc::stack_t) -> bool {
    !stack.ss_sp.is_null() && stack.ss_sp as usize == START.load(Relaxed)
}

/// With its guard page. Empty if there is none.
pub fn range() -> Range<usize> {
    START.load(Relaxed).checked_sub(PAGE).map_or(0..0, |guard| guard..guard + PAGE + BYTES)
}

/// Gives the stack up, if this thread has it: a `handler` with `SA_ONSTACK` in a program without a
/// signal stack expects the ordinary one. But a runtime that asks the kernel itself, as Go's does,
/// has seen ours, and relies on it instead of making its own.
pub fn withdraw_for(handler: usize) {
    static IS_ADOPTED: AtomicBool = AtomicBool::new(false);

    if let Some(mut stack) = signal::alternate_stack().filter(is_ours) {
        let asks_the_kernel = |module: loader::Object| module.code().any(|code| makes_call(code, Sysno::sigaltstack));
        if IS_ADOPTED.load(Relaxed) || loader::find(handler).is_some_and(asks_the_kernel) {
            return IS_ADOPTED.store(true, Relaxed);
        }
        stack.ss_flags = libc::SS_DISABLE;
        // SAFETY: this names no memory.
        let _ = unsafe { signal::set_alternate_stack(&stack) };
    }
}
