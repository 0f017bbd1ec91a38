//! Making pages fault, and making them usable again.

use crate::sys::memory;
use core::ops::Range;

/// Linux 6.13 and later. Unlike `mprotect`, these do not split the mapping.
const MADV_GUARD_INSTALL: i32 = 102;
const MADV_GUARD_REMOVE: i32 = 103;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Advice,
    Mprotect,
}

impl Method {
    /// Makes the pages fault and drops their contents, unless they are locked.
    ///
    /// # Safety
    /// The pages must be a pool's, and hold no live block.
    pub unsafe fn close(self, pages: Range<usize>) -> bool {
        let (start, len) = (pages.start, pages.len());
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                _ if len == 0 => true,
                Self::Advice => memory::advise(start, len, MADV_GUARD_INSTALL).is_ok(),
                Self::Mprotect => {
                    if !memory::purge(start, len) {
                        memory::discard_locked(start, len);
                    }
                    memory::protect(start, len, libc::PROT_NONE).is_ok()
                }
            }
        }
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
