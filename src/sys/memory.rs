//! Address space and pages from the kernel.

use super::context::seccomp;
use super::process::soft_limit;
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use syscalls::{Errno, Sysno, syscall};

pub const PAGE: usize = 4096;
pub const HUGE_PAGE: usize = 2 << 20;
/// Linux 6.13 and later: pages that fault, in a mapping that stays whole.
pub const MADV_GUARD_INSTALL: i32 = 102;
pub const MADV_GUARD_REMOVE: i32 = 103;

#[cfg(test)]
thread_word!(
    /// While it is not zero, this thread is out of memory.
    pub RefuseMappings
);

/// The pages that lie wholly in `range`.
#[inline(always)]
pub fn whole_pages(range: Range<usize>) -> Range<usize> {
    range.start.next_multiple_of(PAGE)..range.end & !(PAGE - 1)
}

/// Maps `len` bytes of zeros. There is no `MAP_NORESERVE`, so an absurd request fails here.
pub fn map(len: usize) -> Option<usize> {
    #[cfg(test)]
    (RefuseMappings::get() == 0).then_some(())?;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the kernel picks an address that nothing uses.
    unsafe { unless_fatal!(Sysno::mmap, 0, len, access, flags, -1isize, 0) }.ok()
}

/// Puts new pages in place of these, with nothing left of their contents or attributes.
///
/// # Safety
/// The range must be ours, and its contents no longer needed.
pub unsafe fn replace(pages: Range<usize>, access: i32) -> bool {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
    // SAFETY: the caller's promise. The kernel checks its limits before it takes the old pages away.
    unsafe { permitted!(Sysno::mmap, pages.start, pages.len(), access, flags, -1isize, 0) }.is_ok()
}

/// Maps `len` bytes at a multiple of `align`, a power of two.
pub fn map_aligned(len: usize, align: usize) -> Option<usize> {
    if align <= PAGE {
        return map(len);
    }
    let padded = len.checked_add(align - PAGE)?;
    let first = map(padded)?;
    let start = first.next_multiple_of(align);
    // SAFETY: both ends are parts of the new mapping that nobody has seen.
    unsafe {
        unmap(first, start - first);
        unmap(start + len, first + padded - (start + len));
    }
    Some(start)
}

/// # Safety
/// The range must be ours and no longer in use.
pub unsafe fn unmap(start: usize, len: usize) {
    // SAFETY: the caller's promise.
    if len != 0 && unsafe { unless_fatal!(Sysno::munmap, start, len) }.is_err() {
        // Splitting a mapping fails at the limit on their number; the pages can still go.
        // SAFETY: the caller's promise.
        unsafe { purge(start, len) };
    }
}

/// Resizes a mapping, which may move. On failure nothing has changed.
///
/// # Safety
/// The range must be a whole mapping of ours.
pub unsafe fn remap(start: usize, len: usize, new_len: usize) -> Option<usize> {
    #[cfg(test)]
    (RefuseMappings::get() == 0).then_some(())?;
    // SAFETY: the caller's promise.
    unsafe { permitted!(Sysno::mremap, start, len, new_len, libc::MREMAP_MAYMOVE) }.ok()
}

/// Emulators and filters can accept advice and ignore it, so it is tested until it has worked.
static PURGE_HAS_WORKED: AtomicBool = AtomicBool::new(false);

/// Gives the pages back. They read as zero afterwards only if this returns true: it fails on
/// locked memory.
///
/// # Safety
/// The range must be ours, and its contents no longer needed.
pub unsafe fn purge(start: usize, len: usize) -> bool {
    // SAFETY: the caller's promise.
    (PURGE_HAS_WORKED.load(Relaxed) || purging_works()) && unsafe { advise(start, len, libc::MADV_DONTNEED) }.is_ok()
}

#[cold]
fn purging_works() -> bool {
    #[repr(align(4096))]
    struct Page(AtomicBool);
    static PAGE_ON_TRIAL: Page = Page(AtomicBool::new(false));

    // Threads that race here can only make each other fail, which costs one purge.
    PAGE_ON_TRIAL.0.store(true, Relaxed);
    // SAFETY: the page holds nothing else, and starts as zeros.
    let _ = unsafe { advise(&raw const PAGE_ON_TRIAL as usize, PAGE, libc::MADV_DONTNEED) };
    let works = !PAGE_ON_TRIAL.0.load(Relaxed);
    PURGE_HAS_WORKED.fetch_or(works, Relaxed);
    works
}

/// The program is installing a filter, which may answer for the kernel.
pub fn test_purging_again() {
    PURGE_HAS_WORKED.store(false, Relaxed);
}

/// # Safety
/// The range must be ours, and what the advice does to its contents must be acceptable.
pub unsafe fn advise(start: usize, len: usize, advice: i32) -> Result<(), Errno> {
    if seccomp::punishes_advice(advice) {
        return Err(Errno::EPERM);
    }
    // SAFETY: the caller's promise.
    unsafe { syscall!(Sysno::madvise, start, len, advice) }.map(drop)
}

/// # Safety
/// The range must be ours, and nothing of ours may need an access that this takes away.
pub unsafe fn protect(start: usize, len: usize, access: i32) -> Result<(), Errno> {
    // SAFETY: the caller's promise.
    unsafe { permitted!(Sysno::mprotect, start, len, access) }.map(drop)
}

/// Makes a flag odd for each resident page from `start` on. If any is not mapped, they mean nothing.
pub fn find_resident(start: usize, flags: &mut [u8]) {
    // SAFETY: the kernel writes a byte for each page.
    let _ = unsafe { permitted!(Sysno::mincore, start, flags.len() * PAGE, flags.as_mut_ptr()) };
}

/// A hint: kernels without transparent huge pages refuse it.
pub fn prefer_huge_pages(range: Range<usize>, prefer: bool) {
    let advice = if prefer { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE };
    // SAFETY: the advice changes no contents.
    let _ = unsafe { advise(range.start, range.len(), advice) };
}

/// The limit on the size of the address space or of its writable part, if there is one.
pub fn address_space_limit() -> Option<usize> {
    Some(soft_limit(libc::RLIMIT_AS).min(soft_limit(libc::RLIMIT_DATA))).filter(|&limit| limit != usize::MAX)
}

/// Makes pages readable and writable, whatever protection key they had.
///
/// # Safety
/// The pages must be ours.
pub unsafe fn reset_protection_key(pages: Range<usize>) {
    // SAFETY: this only grants access.
    let _ =
        unsafe { permitted!(Sysno::pkey_mprotect, pages.start, pages.len(), libc::PROT_READ | libc::PROT_WRITE, 0) };
}
