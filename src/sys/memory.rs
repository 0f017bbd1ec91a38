//! Address space and pages from the kernel.

use super::process::soft_limit;
use core::ops::Range;
use syscalls::{Errno, Sysno, syscall};

pub const PAGE: usize = 4096;
pub const HUGE_PAGE: usize = 2 << 20;

#[cfg(test)]
thread_word!(
    /// While it is not zero, this thread is out of memory.
    pub RefuseMappings
);

/// Maps `len` bytes of zeros. There is no `MAP_NORESERVE`, so an absurd request fails here.
pub fn map(len: usize) -> Option<usize> {
    #[cfg(test)]
    (RefuseMappings::get() == 0).then_some(())?;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the kernel picks an address that nothing uses.
    unsafe { syscall!(Sysno::mmap, 0, len, access, flags, -1isize, 0) }.ok()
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
    if len != 0 && unsafe { syscall!(Sysno::munmap, start, len) }.is_err() {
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
    unsafe { syscall!(Sysno::mremap, start, len, new_len, libc::MREMAP_MAYMOVE) }.ok()
}

/// Gives the pages back. They read as zero afterwards only if this returns true: it fails on
/// locked memory.
///
/// # Safety
/// The range must be ours, and its contents no longer needed.
pub unsafe fn purge(start: usize, len: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { advise(start, len, libc::MADV_DONTNEED) }.is_ok()
}

/// # Safety
/// The range must be ours, and what the advice does to its contents must be acceptable.
pub unsafe fn advise(start: usize, len: usize, advice: i32) -> Result<(), Errno> {
    // SAFETY: the caller's promise.
    unsafe { syscall!(Sysno::madvise, start, len, advice) }.map(drop)
}

/// # Safety
/// The range must be ours, and nothing of ours may need an access that this takes away.
pub unsafe fn protect(start: usize, len: usize, access: i32) -> Result<(), Errno> {
    // SAFETY: the caller's promise.
    unsafe { syscall!(Sysno::mprotect, start, len, access) }.map(drop)
}

/// Makes a flag odd for each resident page from `start` on. If any is not mapped, they mean nothing.
pub fn find_resident(start: usize, flags: &mut [u8]) {
    // SAFETY: the kernel writes a byte for each page.
    let _ = unsafe { syscall!(Sysno::mincore, start, flags.len() * PAGE, flags.as_mut_ptr()) };
}

/// A hint: kernels without transparent huge pages refuse it.
pub fn prefer_huge_pages(range: Range<usize>, prefer: bool) {
    let advice = if prefer { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE };
    // SAFETY: the advice changes no contents.
    let _ = unsafe { advise(range.start, range.len(), advice) };
}

/// What `purge` does, for pages that the program has locked.
///
/// # Safety
/// As for `purge`, and the range must be writable.
pub unsafe fn discard_locked(start: usize, len: usize) {
    /// Linux 5.18 and later.
    const MADV_DONTNEED_LOCKED: i32 = 24;
    // SAFETY: the caller's promise.
    unsafe {
        if advise(start, len, MADV_DONTNEED_LOCKED).is_err() {
            super::bytes::fill(start, 0, len);
        }
    }
}

/// The limit on the size of the address space or of its writable part, if there is one.
pub fn address_space_limit() -> Option<usize> {
    Some(soft_limit(libc::RLIMIT_AS).min(soft_limit(libc::RLIMIT_DATA))).filter(|&limit| limit != usize::MAX)
}

/// Undoes any protection, and any advice about `fork`.
///
/// # Safety
/// The pages must be ours.
#[cold]
pub unsafe fn make_ordinary(pages: Range<usize>) {
    // SAFETY: this only grants access, and changes no contents.
    unsafe {
        let _ = protect(pages.start, pages.len(), libc::PROT_READ | libc::PROT_WRITE);
        for advice in [libc::MADV_DOFORK, libc::MADV_KEEPONFORK] {
            let _ = advise(pages.start, pages.len(), advice);
        }
    }
}
