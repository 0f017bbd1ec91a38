//! Locked memory. After `mlockall(MCL_FUTURE)` every new mapping is made resident at once, and in
//! an unprivileged process it counts against a limit that the program has planned for itself.

use super::memory::{self, PAGE};
use super::process::soft_limit;
use core::ops::Range;
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicUsize, Ordering::Relaxed};
use syscalls::{Errno, Sysno};

/// What the program last gave to `mlockall`, or zero.
static FLAGS: AtomicI32 = AtomicI32::new(0);
/// The limit that applied then.
static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);
static PREFAULTS_EXEMPT: AtomicBool = AtomicBool::new(false);

/// `prefaults_exempt` asks that [`map_exempt`] give resident pages, as locking would have.
pub fn note_locked(flags: i32, limit: Option<usize>, prefaults_exempt: bool) {
    FLAGS.store(flags, Relaxed);
    LIMIT.store(limit.unwrap_or(usize::MAX), Relaxed);
    PREFAULTS_EXEMPT.store(prefaults_exempt, Relaxed);
}

/// A limit is about to apply. False if one did already.
pub fn note_limit(limit: usize) -> bool {
    LIMIT.swap(limit, Relaxed) == usize::MAX
}

/// After `munlockall`, and in the child of a fork.
pub fn note_unlocked() {
    note_locked(0, None, false);
}

pub fn is_all_locked() -> bool {
    FLAGS.load(Relaxed) != 0
}

pub fn is_future_locked() -> bool {
    FLAGS.load(Relaxed) & libc::MCL_FUTURE != 0
}

/// The limit that new mappings count against, if they do.
pub fn future_limit() -> Option<usize> {
    Some(LIMIT.load(Relaxed)).filter(|&limit| limit != usize::MAX && is_future_locked())
}

/// `RLIMIT_MEMLOCK`, unless this process may exceed it. Capabilities in a user namespace do not
/// count, so the kernel is asked by an attempt, on pages that cannot become resident.
pub fn limit() -> Option<usize> {
    let limit = soft_limit(libc::RLIMIT_MEMLOCK);
    let len = limit.checked_add(2 * PAGE)?;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_LOCKED;
    // SAFETY: the kernel picks an address that nothing uses.
    let attempt = unsafe { permitted!(Sysno::mmap, 0, len, libc::PROT_NONE, flags, -1isize, 0) };
    // SAFETY: nobody has seen the mapping.
    let attempt = attempt.map(|start| unsafe { memory::unmap(start, len) });
    (attempt == Err(Errno::EAGAIN)).then_some(limit)
}

/// [`memory::map`] for the library's own use, outside the program's limit.
pub fn map_exempt(len: usize) -> Option<usize> {
    if future_limit().is_none() {
        return memory::map(len);
    }
    // A mapping that grows keeps its flags.
    let seed = memory::map(PAGE)?;
    unlock(seed..seed + PAGE);
    // SAFETY: nobody has seen the mapping.
    let Some(start) = (unsafe { memory::remap(seed, PAGE, len) }) else {
        // SAFETY: likewise.
        unsafe { memory::unmap(seed, PAGE) };
        return memory::map(len);
    };
    if PREFAULTS_EXEMPT.load(Relaxed) {
        prefault(start..start + len, true);
    }
    Some(start)
}

pub fn lock(pages: Range<usize>, on_fault: bool) {
    // Like `mlockall`, this passes over pages that cannot be made resident.
    // SAFETY: changes no contents.
    let _ = unsafe {
        match on_fault {
            true => permitted!(Sysno::mlock2, pages.start, pages.len(), libc::MLOCK_ONFAULT),
            false => permitted!(Sysno::mlock, pages.start, pages.len()),
        }
    };
}

pub fn unlock(pages: Range<usize>) {
    // SAFETY: changes no contents.
    let _ = unsafe { permitted!(Sysno::munlock, pages.start, pages.len()) };
}

/// Makes pages resident without locking them, from Linux 5.14 on.
pub fn prefault(pages: Range<usize>, for_writing: bool) {
    let advice = if for_writing { libc::MADV_POPULATE_WRITE } else { libc::MADV_POPULATE_READ };
    // SAFETY: the advice changes no contents.
    let _ = unsafe { memory::advise(pages.start, pages.len(), advice) };
}
