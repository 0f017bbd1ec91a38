//! `daemon` ends the parent by a call inside libc, which we do not see. So the parent is checked
//! before the fork, and the child knows what has been reported.

use crate::abi::exit;
use crate::leak;
use crate::measure::{self, Stage};
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::context::state::State;
use crate::sys::symbols::Next;
use crate::sys::thread;
use core::ffi::c_int;
use heapward_wire::finding::ScanCause;
use syscalls::{Sysno, raw_syscall};

thread_word!(
    /// What the parent should exit with, if not 0.
    ParentStatus
);

hooked!(#[unsafe(no_mangle)] fn daemon => on_daemon);

extern "C" fn on_daemon(call: &mut Call) -> Continuation {
    static NEXT: Next = Next::new(c"daemon");
    // SAFETY: it is the function that the program called.
    let next = unsafe { NEXT.function::<extern "C" fn(c_int, c_int) -> c_int>() };
    if leak::may_act() {
        ParentStatus::set(exit::finish(State::calling(call), ScanCause::ImmediateExit).unwrap_or(0));
    }
    measure::announce(Stage::Finish);
    let errno = thread::errno();
    thread::set_errno(0);
    let result = leak::hand_over(|| next(call.arguments[0] as c_int, call.arguments[1] as c_int));
    ParentStatus::set(0);
    if result == 0 {
        thread::set_errno(errno);
    }
    Continuation::answer(result as usize)
}

/// Only `errno` tells a fork handler that the fork has failed.
pub fn after_fork_in_parent() {
    if ParentStatus::get() != 0 && thread::errno() == 0 {
        // SAFETY: libc was about to make the same call.
        unsafe { raw_syscall!(Sysno::exit_group, ParentStatus::get()) };
    }
}
