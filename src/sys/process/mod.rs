//! This process as the kernel started it, its files, and the helpers that it runs.

pub mod environment;
pub mod files;
pub mod filter;
pub mod growing;
pub mod side_stack;

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use syscalls::Sysno;

/// Nanoseconds on the monotonic clock.
pub fn now() -> u64 {
    read_clock(libc::CLOCK_MONOTONIC)
}

/// Nanoseconds for which a thread of this process has run; 0 if the kernel will not say.
pub fn processor_time(tid: u32) -> u64 {
    const THREAD_CLOCK: libc::clockid_t = 6;
    read_clock(!(tid as libc::clockid_t) << 3 | THREAD_CLOCK)
}

fn read_clock(clock: libc::clockid_t) -> u64 {
    let mut time = [0u64; 2];
    // SAFETY: a `timespec` is two words.
    let _ = unsafe { permitted!(Sysno::clock_gettime, clock, &raw mut time) };
    time[0] * 1_000_000_000 + time[1]
}

/// The minor and the major page faults so far, of `RUSAGE_SELF` or `RUSAGE_THREAD`.
pub fn page_faults(whose: i32) -> [u64; 2] {
    // SAFETY: a plain C structure, which the kernel fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = core::mem::zeroed();
        let _ = permitted!(Sysno::getrusage, whose, &raw mut usage);
        usage
    };
    [usage.ru_minflt as u64, usage.ru_majflt as u64]
}

pub fn soft_limit(resource: libc::__rlimit_resource_t) -> usize {
    let mut limits = [usize::MAX; 2];
    // SAFETY: an `rlimit` is two words.
    let _ = unsafe { permitted!(Sysno::prlimit64, 0, resource, 0, &raw mut limits) };
    limits[0]
}

/// Always a system call. For where a stale answer would do harm, as in the target of a signal.
pub fn id_from_kernel() -> u32 {
    // SAFETY: takes no arguments and cannot fail.
    unsafe { syscalls::raw_syscall!(Sysno::getpid) as u32 }
}

/// The process id, or in a sandbox that forbids asking, the last one that was seen.
pub fn id() -> u32 {
    static LAST: AtomicU32 = AtomicU32::new(0);
    // SAFETY: takes no arguments.
    if let Ok(id) = unsafe { permitted!(Sysno::getpid) } {
        LAST.store(id as u32, Relaxed);
    }
    LAST.load(Relaxed)
}

/// The effective user.
pub fn user() -> Option<u32> {
    // SAFETY: takes no arguments.
    unsafe { permitted!(Sysno::geteuid) }.ok().map(|user| user as u32)
}

/// The process that the library's state describes.
static OWNER: AtomicU32 = AtomicU32::new(0);

/// Call it at the start, and in the child of a `fork`.
pub fn take_ownership() {
    OWNER.store(id(), Relaxed);
}

/// False in a child that ran no fork handlers. One of `vfork` has its parent's memory and
/// thread-local words, but its own ids, signal actions and filters.
pub fn is_owner() -> bool {
    OWNER.load(Relaxed) == id()
}

/// Whether the program's sandbox, if it has one, lets us map and unmap memory.
pub fn may_map() -> bool {
    ![Sysno::mmap, Sysno::mremap, Sysno::munmap].into_iter().any(super::context::seccomp::punishes)
}

pub fn sleep_a_millisecond() {
    // SAFETY: waits on no descriptors.
    let _ = unsafe { permitted!(Sysno::poll, 0, 0, 1) };
}
