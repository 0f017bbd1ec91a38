//! The one way to reach the reporter.

use super::reporter::Reporter;
use crate::sys::context::seccomp;
use crate::sys::cpu;
use crate::sys::lock::{Guard, Lock};
use crate::sys::process::{self, side_stack::SideStack};
use crate::sys::signal::{self, SignalSet};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use syscalls::Sysno;

static STATE: Lock<Reporter> = Lock::new(Reporter::new());
/// Taken only inside `STATE`. It is apart so that it is all zeros, and takes no room in the file.
static STACK: Lock<SideStack<{ 128 << 10 }>> = Lock::new(SideStack::new());
/// The thread pointer of whoever is inside `with`.
static USER: AtomicUsize = AtomicUsize::new(0);
static WAS_ENTERED: AtomicBool = AtomicBool::new(false);

/// Whether the reporter has started.
pub fn was_entered() -> bool {
    WAS_ENTERED.load(Relaxed)
}

/// Runs `work` on a stack of its own, with signals blocked so that no handler can ask for the lock
/// again. Only a panic in `work` still can; it gets `None`.
pub fn with<T>(work: impl FnOnce(&mut Reporter) -> T) -> Option<T> {
    enter(|| Some(STATE.lock()), work)
}

/// As `with`, but gives up after a second. A child of `_Fork` or of a raw `clone` may have been
/// born with the lock taken, and must still be able to call `exec`.
pub fn if_free<T>(work: impl FnOnce(&mut Reporter) -> T) -> Option<T> {
    let attempt = |_| {
        STATE.try_lock().or_else(|| {
            process::sleep_a_millisecond();
            None
        })
    };
    enter(|| (0..1000).find_map(attempt), work)
}

fn enter<T>(
    lock: impl FnOnce() -> Option<Guard<'static, Reporter>>,
    work: impl FnOnce(&mut Reporter) -> T,
) -> Option<T> {
    if USER.load(Relaxed) == cpu::thread_pointer() {
        return None;
    }
    let (mut work, mut result) = (Some(work), None);
    without_signals(|| {
        let Some(mut reporter) = lock() else { return };
        USER.store(cpu::thread_pointer(), Relaxed);
        WAS_ENTERED.store(true, Relaxed);
        let mut job = || {
            reporter.start();
            result = work.take().map(|work| work(&mut reporter));
        };
        // SAFETY: no handler runs, and the deepest path holds a dozen paths and buffers of 4 KiB.
        unsafe { STACK.lock().run(&mut job) };
        USER.store(0, Relaxed);
    });
    result
}

fn without_signals(work: impl FnOnce()) {
    let mask = (!seccomp::punishes(Sysno::rt_sigprocmask)).then(|| signal::block(SignalSet::ALL));
    work();
    mask.map(signal::set_mask);
}

/// A handler could not pass through a hold that is only half taken or half released.
pub fn hold() {
    without_signals(|| STATE.hold());
}

pub fn release() {
    without_signals(|| STATE.release());
}
