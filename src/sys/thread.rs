//! Who is running.

use super::context::seccomp;
use super::process;
use core::num::NonZeroUsize;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use once_cell::race::OnceNonZeroUsize;
use syscalls::{Errno, Sysno, raw_syscall, syscall};

thread_word!(ThreadNumber);

static NEXT_NUMBER: AtomicUsize = AtomicUsize::new(1);

/// The number by which reports name this thread: 1 for the main thread, then in order of first use.
#[inline]
pub fn number() -> u32 {
    if ThreadNumber::get() == 0 {
        ThreadNumber::set(NEXT_NUMBER.fetch_add(1, Relaxed));
    }
    ThreadNumber::get() as u32
}

/// Whether the process has never had a second thread. libc clears its flag before it starts one.
#[inline(always)]
pub fn is_alone() -> bool {
    unsafe extern "C" {
        safe static __libc_single_threaded: core::sync::atomic::AtomicU8;
    }
    __libc_single_threaded.load(Relaxed) != 0
}

pub fn tid() -> u32 {
    // SAFETY: takes no arguments and cannot fail.
    unsafe { raw_syscall!(Sysno::gettid) as u32 }
}

pub fn tid_if_permitted() -> Option<u32> {
    (!seccomp::punishes(Sysno::gettid)).then(tid)
}

/// Whether the kernel says that this process has no thread `tid`.
pub fn is_gone(tid: u32) -> bool {
    // SAFETY: signal 0 sends nothing.
    !seccomp::punishes(Sysno::tgkill) && unsafe { syscall!(Sysno::tgkill, process::id(), tid, 0) == Err(Errno::ESRCH) }
}

pub fn errno() -> i32 {
    // SAFETY: libc returns this thread's own variable.
    unsafe { *libc::__errno_location() }
}

pub fn set_errno(value: i32) {
    // SAFETY: libc returns this thread's own variable.
    unsafe { *libc::__errno_location() = value }
}

/// A system call's result as libc gives it: -1 and `errno` on failure.
pub fn c_result(result: Result<usize, Errno>) -> usize {
    result.unwrap_or_else(|error| {
        set_errno(error.into_raw());
        usize::MAX
    })
}

/// How many processors the main thread may run on; a guess if the kernel will not say.
pub fn processors() -> usize {
    const GUESS: NonZeroUsize = NonZeroUsize::new(16).unwrap();
    static COUNT: OnceNonZeroUsize = OnceNonZeroUsize::new();
    if seccomp::punishes(Sysno::sched_getaffinity) {
        return GUESS.get();
    }
    let ask = || {
        let mut mask = [0u64; 16];
        // SAFETY: the kernel writes at most the size given.
        let known = unsafe { syscall!(Sysno::sched_getaffinity, process::id(), size_of_val(&mask), mask.as_mut_ptr()) };
        let count: u32 = mask.iter().map(|word| word.count_ones()).sum();
        known.map_or(GUESS, |_| NonZeroUsize::new(count as usize).unwrap_or(NonZeroUsize::MIN))
    };
    COUNT.get_or_init(ask).get()
}
