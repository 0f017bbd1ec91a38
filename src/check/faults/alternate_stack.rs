//! A signal stack for the main thread, without which its overflow could not be reported.

use crate::sys::memory::{self, PAGE};
use crate::sys::signal;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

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

/// Gives the stack up, if this thread has it. A handler with `SA_ONSTACK` in a program without a
/// signal stack expects the room of the ordinary one.
pub fn withdraw() {
    if let Some(mut stack) = signal::alternate_stack().filter(is_ours) {
        stack.ss_flags = libc::SS_DISABLE;
        // SAFETY: this names no memory.
        let _ = unsafe { signal::set_alternate_stack(&stack) };
    }
}
