//! The pause of a `fork`, which is lent to other threads if the fork gets stuck.
//!
//! glibc takes private locks after the last prepare handler, and allocates under some of them. Their
//! holder then waits for our pause while `fork` waits for the holder. So a thread that has waited
//! long, and sees the forking thread asleep, interrupts it. The handler ends the pause for a moment.
//! That is safe whatever the lock is, because a thread that runs a handler is not forking.

use crate::check::{self, Paused};
use crate::leak;
use crate::measure::{self, Stage};
use crate::sys::context::{reserved, seccomp};
use crate::sys::signal::{self, SignalSet};
use crate::sys::{lock, process, thread};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU32};
use core::time::Duration;

/// Both double with each loan in one fork: a borrower may need longer, and on old kernels a signal
/// makes a slow fork start again.
const FIRST_PATIENCE: Duration = Duration::from_millis(4);
const FIRST_LOAN: Duration = Duration::from_millis(1);
const MOST_DOUBLINGS: u32 = 6;

/// The thread that can be asked, or 0. An asker sets `IS_ASKING` and then reads this, and `withdraw`
/// does the reverse, so one of them sees the other.
static FORKER: AtomicU32 = AtomicU32::new(0);
static IS_ASKING: AtomicBool = AtomicBool::new(false);
static IS_SIGNAL_DUE: AtomicBool = AtomicBool::new(false);
static LOANS: AtomicU32 = AtomicU32::new(0);

/// Pauses the heap and the observer, until `release`.
fn hold() {
    measure::announce(Stage::Hold);
    core::mem::forget(check::pause());
}

fn release() {
    drop(Paused::after_fork());
    measure::announce(Stage::Release);
}

pub fn begin() {
    hold();
    if !thread::is_alone() && !seccomp::forbids_scan() {
        LOANS.store(0, Relaxed);
        lock::on_long_wait(ask_if_asleep);
        FORKER.store(thread::tid(), SeqCst);
    }
}

pub fn end() {
    withdraw();
    release();
}

/// No signal arrives after this, so none can cut short a system call of the program's.
fn withdraw() {
    if FORKER.swap(0, SeqCst) == 0 {
        return;
    }
    while IS_ASKING.load(SeqCst) {
        sleep(FIRST_LOAN / 10);
    }
    if IS_SIGNAL_DUE.swap(false, SeqCst) {
        // The return from any system call delivers it.
        process::id_from_kernel();
    }
}

/// Comes before `end`: the threads that were asking are gone.
pub fn after_fork_in_child() {
    FORKER.store(0, Relaxed);
    IS_ASKING.store(false, Relaxed);
    IS_SIGNAL_DUE.store(false, Relaxed);
}

/// A fork that is only slow keeps the processor busy. One that is stuck runs at most the program's
/// signal handlers. `sample` has the clock and the thread's processor time from an earlier call.
fn is_asleep(forker: u32, sample: &mut Option<[u64; 2]>) -> bool {
    let (now, used) = (process::now(), process::processor_time(forker));
    let [then, used_then] = *sample.get_or_insert([now, used]);
    let elapsed = now.wrapping_sub(then);
    if elapsed < doubled(FIRST_PATIENCE).as_nanos() as u64 {
        // With no clock, asking too soon is the lesser evil.
        return now == 0;
    }
    *sample = Some([now, used]);
    used.wrapping_sub(used_then) < elapsed / 8
}

fn ask_if_asleep(sample: &mut Option<[u64; 2]>) {
    let forker = FORKER.load(SeqCst);
    if forker == 0 || !is_asleep(forker, sample) {
        return;
    }
    // `withdraw` must not have to wait for one of the program's handlers.
    let mask = signal::block(SignalSet::ALL);
    if !IS_ASKING.swap(true, SeqCst) {
        if FORKER.load(SeqCst) == forker && !IS_SIGNAL_DUE.swap(true, SeqCst) && !leak::interrupt(forker, lend) {
            IS_SIGNAL_DUE.store(false, SeqCst);
        }
        IS_ASKING.store(false, SeqCst);
    }
    signal::set_mask(mask);
}

/// Runs in a handler, with all signals blocked, and also on threads that were not asked.
fn lend() {
    let own = thread::tid();
    if FORKER.load(SeqCst) != own || !IS_SIGNAL_DUE.swap(false, SeqCst) {
        return;
    }
    FORKER.store(0, SeqCst);
    // Another fork handler may have been interrupted in the allocator. The waiter will ask again.
    if !lock::in_critical_section() && Paused::is_outermost() {
        // A borrower may start a leak scan, which has to stop this thread.
        let mask = signal::unblock(SignalSet::EMPTY.with(reserved::SETXID));
        release();
        sleep(doubled(FIRST_LOAN));
        LOANS.fetch_add(1, Relaxed);
        hold();
        signal::set_mask(mask);
    }
    FORKER.store(own, SeqCst);
}

fn doubled(first: Duration) -> Duration {
    first * (1 << LOANS.load(Relaxed).min(MOST_DOUBLINGS))
}

fn sleep(time: Duration) {
    reserved::wait(&AtomicU32::new(0), 0, time);
}
