//! The program break. libc caches it and the program may move it too, so this goes through libc's
//! `sbrk` and never assumes that the break is where it was left.

use super::context::seccomp;
use super::lock::Lock;
use super::thread;
use core::ops::Range;
use syscalls::Sysno;

/// `sbrk` is not thread-safe. A pause need not hold this: it holds every lock that callers have.
static BREAK: Lock<()> = Lock::new(());

fn sbrk(change: isize) -> Option<usize> {
    if seccomp::rules_out(Sysno::brk) {
        return None;
    }
    let errno = thread::errno();
    // SAFETY: callers only add memory, or take away their own.
    let old = unsafe { libc::sbrk(change) } as usize;
    thread::set_errno(errno);
    (old != usize::MAX).then_some(old)
}

/// At least `len` fresh bytes at or above `lowest`, with both ends aligned as given.
pub fn extend(lowest: usize, start_align: usize, len: usize, end_align: usize) -> Option<Range<usize>> {
    #[cfg(test)]
    (super::memory::RefuseMappings::get() == 0).then_some(())?;
    let _break = BREAK.lock();
    let current = sbrk(0).filter(|&current| current >= lowest)?;
    let start = current.next_multiple_of(start_align);
    let end = start.checked_add(len)?.checked_next_multiple_of(end_align)?;
    // If another thread moved the break in between, what we got is left alone.
    (sbrk(isize::try_from(end - current).ok()?)? == current).then_some(start..end)
}

/// Gives `range` back, if nothing lies above it.
///
/// # Safety
/// The range must be ours and no longer in use.
pub unsafe fn retract(range: Range<usize>) -> bool {
    let _break = BREAK.lock();
    sbrk(0) == Some(range.end) && sbrk(-(range.len() as isize)).is_some()
}
