//! Making pages fault, and making them usable again.

use crate::sys::context::seccomp;
use crate::sys::memory::{self, MADV_GUARD_INSTALL, MADV_GUARD_REMOVE};
use crate::sys::{bytes, signal};
use core::ops::Range;
use syscalls::Sysno;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Unlike `mprotect`, it does not split the mapping.
    Advice,
    Mprotect,
}

/// Whether the program's sandbox, if it has one, lets us open and close pages.
pub fn are_permitted() -> bool {
    ![Sysno::mmap, Sysno::mprotect].into_iter().any(seccomp::punishes)
        && ![MADV_GUARD_INSTALL, MADV_GUARD_REMOVE].into_iter().any(seccomp::punishes_advice)
}

impl Method {
    /// Makes the pages fault, and drops their contents.
    ///
    /// # Safety
    /// The pages must be a pool's, and hold no live block.
    pub unsafe fn close(self, pages: Range<usize>) -> bool {
        match self {
            _ if pages.is_empty() => true,
            // SAFETY: the caller's promise.
            Self::Advice => unsafe { memory::advise(pages.start, pages.len(), MADV_GUARD_INSTALL) }.is_ok(),
            // Pages that were merely protected would stay a mapping of their own, and use up the
            // process's allowance. New ones merge with their closed neighbours.
            // SAFETY: the caller's promise.
            Self::Mprotect => unsafe { memory::replace(pages.clone(), libc::PROT_NONE) || clear_and_protect(pages) },
        }
    }

    /// [`Self::close`], tested: emulators accept advice that they do not know, and ignore it.
    ///
    /// # Safety
    /// As for `close`.
    pub unsafe fn close_and_test(self, pages: Range<usize>) -> bool {
        // SAFETY: the caller's promise.
        (unsafe { self.close(pages.clone()) }) && !signal::is_readable(pages.start)
    }

    /// Pages that were closed read as zero afterwards.
    pub fn open(self, pages: Range<usize>) -> bool {
        let (start, len) = (pages.start, pages.len());
        // SAFETY: this only grants access, to pages of a pool.
        unsafe {
            match self {
                _ if len == 0 => true,
                Self::Advice => memory::advise(start, len, MADV_GUARD_REMOVE).is_ok(),
                Self::Mprotect => memory::protect(start, len, libc::PROT_READ | libc::PROT_WRITE).is_ok(),
            }
        }
    }
}

/// For when a limit refuses even a mapping that takes another's place.
///
/// # Safety
/// As for [`Method::close`].
#[cold]
unsafe fn clear_and_protect(pages: Range<usize>) -> bool {
    // SAFETY: the caller's promise.
    if !unsafe { memory::purge(pages.start, pages.len()) } {
        for page in pages.clone().step_by(memory::PAGE).filter(|&page| signal::is_readable(page)) {
            if !Method::Mprotect.open(page..page + memory::PAGE) {
                return false;
            }
            // SAFETY: the caller's promise, and the page is writable now.
            unsafe { bytes::fill(page, 0, memory::PAGE) };
        }
    }
    // SAFETY: the caller's promise.
    unsafe { memory::protect(pages.start, pages.len(), libc::PROT_NONE) }.is_ok()
}
