//! The heap is paused across `fork`, so that the child finds no lock taken and nothing half done.
//!
//! - [`pause`]: the pause, and lending it if the fork gets stuck
//! - [`daemon`]: the fork after which the parent ends inside libc

mod daemon;
mod pause;

use crate::measure::{self, Stage};
use crate::sys::{lock, locked, process};
use crate::{heap, report};

unsafe extern "C" {
    fn _IO_list_lock();
    fn _IO_list_unlock();
    fn _IO_list_resetlock();
}

thread_word!(
    /// A stack of bits, since a signal handler can fork during a fork: whether `prepare` paused the heap.
    PausedForFork
);

pub fn register_handlers() {
    // SAFETY: the handlers stay loaded, and no lock is held.
    unsafe { libc::pthread_atfork(Some(prepare), Some(in_parent), Some(in_child)) };
}

unsafe extern "C" fn prepare() {
    // A signal handler that interrupted us would wait for itself. Its child can only exec anyway.
    let can_pause = !lock::held_by_this_thread();
    PausedForFork::set(PausedForFork::get() << 1 | usize::from(can_pause));
    if can_pause {
        // glibc takes this lock after the handlers. A thread can hold it while it waits for a
        // stream whose holder is allocating, so it has to come before ours. It is recursive.
        // SAFETY: each way out of `fork` undoes it.
        unsafe { _IO_list_lock() };
        pause::begin();
    }
}

fn pop_paused() -> bool {
    let bits = PausedForFork::get();
    PausedForFork::set(bits >> 1);
    bits & 1 != 0
}

unsafe extern "C" fn in_parent() {
    if pop_paused() {
        pause::end();
        // SAFETY: `prepare` locked it.
        unsafe { _IO_list_unlock() };
    }
    daemon::after_fork_in_parent();
}

unsafe extern "C" fn in_child() {
    pause::after_fork_in_child();
    if pop_paused() {
        pause::end();
        // SAFETY: there is one thread. glibc resets the lock only if the parent had more.
        unsafe { _IO_list_resetlock() };
    }
    process::take_ownership();
    locked::note_unlocked();
    heap::after_fork_in_child();
    report::after_fork_in_child();
    crate::leak::after_fork_in_child();
    measure::announce(Stage::Forked);
}
