//! One scan at a time, on a stack that is no root.

use crate::sys::context::{reserved, stack};
use crate::sys::process::side_stack::SideStack;
use crate::sys::signal::{self, SignalSet};
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::time::Duration;

const FREE: u32 = 0;
const TAKEN: u32 = 1;
/// What a thread blocks while it waits for the lock: the scan before its own must stop it.
pub const WHILE_WAITING: SignalSet = SignalSet::ALL.without(reserved::SETXID);

/// Not a `Lock`, because the child of a fork must be able to take it from a vanished thread.
static STATE: AtomicU32 = AtomicU32::new(FREE);
static mut STACK: SideStack<{ 256 << 10 }> = SideStack::new();

/// Runs `work` with all signals blocked, and tells it which were blocked before.
pub fn take<T>(work: impl FnOnce(SignalSet) -> T) -> T {
    let mask = signal::block(WHILE_WAITING);
    while STATE.swap(TAKEN, Acquire) == TAKEN {
        wait_until_free();
    }
    run(mask, work)
}

/// The same, unless another thread has the lock.
pub fn try_take<T>(work: impl FnOnce(SignalSet) -> T) -> Option<T> {
    let mask = signal::block(WHILE_WAITING);
    if STATE.swap(TAKEN, Acquire) == FREE {
        return Some(run(mask, work));
    }
    signal::set_mask(mask);
    None
}

fn run<T>(mask: SignalSet, work: impl FnOnce(SignalSet) -> T) -> T {
    signal::block(SignalSet::ALL);
    let (mut work, mut result) = (Some(work), None);
    let stack = &raw mut STACK;
    // SAFETY: the lock gives us the stack. No handler runs, and a scan has no recursion but sorting.
    unsafe { (*stack).run(&mut || result = work.take().map(|work| work(mask))) };
    stack::wipe_scratch_registers();
    STATE.store(FREE, Release);
    reserved::wake(&STATE);
    signal::set_mask(mask);
    result.expect("the work has run")
}

pub fn wait_until_free() {
    while STATE.load(Relaxed) == TAKEN {
        reserved::wait(&STATE, TAKEN, Duration::from_secs(1));
    }
}

pub fn after_fork_in_child() {
    STATE.store(FREE, Relaxed);
}
