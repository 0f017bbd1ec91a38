//! The program's code comes, or the program is about to change it.

use crate::abi::client_requests::give_up_if_any_is_unheard;
use crate::check::annotations;
use crate::sys::entry::Caller;
use crate::sys::memory::PAGE;
use crate::sys::{lock, process};
use crate::{leak, probe};
use core::ops::Range;

// The start files give each module an `_init`, which calls this before any constructor, if it exists.
export_with_caller!(__gmon_start__ (0) => on_init);

extern "C" fn on_init(caller: Caller) {
    if probe::is_on() {
        probe::before_constructors(caller.return_address());
        give_up_if_any_is_unheard(false);
    }
    if annotations::is_active() {
        annotations::after_modules_changed();
    }
}

/// Takes all probes out, for a debugger that is about to set breakpoints.
#[unsafe(no_mangle)]
extern "C" fn heapward_remove_probes() {
    if probe::is_on() {
        // SAFETY: the debugger has stopped the threads.
        unsafe { probe::patches::withdraw(&(0..usize::MAX)) };
        give_up_if_any_is_unheard(false);
    }
}

/// These pages are about to get another protection, or to lose what was written to them.
#[cold]
#[inline(never)]
pub fn before_change(start: usize, len: usize, keeps_code: bool) {
    let range: Range<usize> = start..start.saturating_add(len).saturating_add(PAGE - 1) & !(PAGE - 1);
    probe::patches::repair(&range);
    if !keeps_code && probe::patches::are_in(&range) && !lock::held_by_this_thread() && process::may_map() {
        // SAFETY: a thread that waits in the kernel is at no springboard, and the others are stopped.
        leak::with_running_threads_stopped(|| unsafe { probe::patches::withdraw(&range) });
        probe::report_withdrawal(&range);
        give_up_if_any_is_unheard(false);
    }
}
