//! This process as the kernel started it, its files, and the helpers that it runs.

pub mod environment;
pub mod files;
pub mod filter;
pub mod observe;
pub mod side_stack;

use syscalls::{Sysno, syscall};

/// Nanoseconds on the monotonic clock.
pub fn now() -> u64 {
    let mut time = [0u64; 2];
    // SAFETY: a `timespec` is two words.
    let _ = unsafe { syscall!(Sysno::clock_gettime, libc::CLOCK_MONOTONIC, &raw mut time) };
    time[0] * 1_000_000_000 + time[1]
}

/// The minor and the major page faults so far.
pub fn page_faults() -> [u64; 2] {
    // SAFETY: a plain C structure, which the kernel fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = core::mem::zeroed();
        let _ = syscall!(Sysno::getrusage, libc::RUSAGE_SELF, &raw mut usage);
        usage
    };
    [usage.ru_minflt as u64, usage.ru_majflt as u64]
}

pub fn soft_limit(resource: libc::__rlimit_resource_t) -> usize {
    let mut limits = [usize::MAX; 2];
    // SAFETY: an `rlimit` is two words.
    let _ = unsafe { syscall!(Sysno::prlimit64, 0, resource, 0, &raw mut limits) };
    limits[0]
}
