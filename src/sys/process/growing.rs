//! A mapping that doubles as it is written, of a file or of private memory.

use super::files::Owned;
use super::{may_map, soft_limit};
use crate::sys::memory;
use core::ops::Range;
use syscalls::Sysno;

pub struct Growing {
    start: usize,
    mapped: usize,
    limit: usize,
}

impl Growing {
    pub fn in_memory(first: usize, longest: usize) -> Option<Self> {
        let start = may_map().then(|| memory::map(first))??;
        Some(Self { start, mapped: first, limit: longest })
    }

    /// The file gets its whole length at once, as a hole, because it cannot be opened again to grow.
    pub fn of_file(file: &Owned, first: usize, longest: usize) -> Option<Self> {
        // A longer file would raise SIGXFSZ.
        let limit = longest.min(soft_limit(libc::RLIMIT_FSIZE));
        let start = file.map_shared(limit, first).ok()?;
        // SAFETY: changes no contents. Without it each fault reads ahead in the hole.
        let _ = unsafe { permitted!(Sysno::madvise, start, first, libc::MADV_RANDOM) };
        Some(Self { start, mapped: first, limit })
    }

    #[inline(always)]
    pub fn start(&self) -> usize {
        self.start
    }

    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.mapped
    }

    /// Maps the bytes up to the offset `end`. The mapping may move.
    pub fn extend_to(&mut self, end: usize) -> Option<()> {
        if end > self.limit {
            return None;
        }
        if end > self.mapped {
            let len = end.next_power_of_two();
            // SAFETY: the mapping is ours, and nothing borrows from it.
            self.start = may_map().then(|| unsafe { memory::remap(self.start, self.mapped, len) })??;
            self.mapped = len;
        }
        Some(())
    }
}

impl Drop for Growing {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours.
        let _ = unsafe { permitted!(Sysno::munmap, self.start, self.mapped) };
    }
}
