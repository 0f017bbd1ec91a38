//! Which pages the process has touched. The others hold nothing that it wrote.

use super::File;
use crate::sys::context::seccomp;
use crate::sys::memory::PAGE;
use core::ops::Range;
use syscalls::Sysno;

/// Pages described by one read.
const WINDOW: usize = 512;
const ENTRY: usize = size_of::<u64>();
const PRESENT: u64 = 1 << 63;
const SWAPPED: u64 = 1 << 62;
/// An `madvise` guard, which also counts as swapped.
const GUARD: u64 = 1 << 58;

/// The `PAGEMAP_SCAN` request of Linux 6.7, and its categories for present and swapped pages.
const SCAN: usize = 0xc060_6610;
const IN_USE: usize = 1 << 3 | 1 << 4;

/// `struct pm_scan_arg`.
#[derive(Default)]
#[repr(C)]
struct ScanRequest {
    size: usize,
    flags: usize,
    start: usize,
    end: usize,
    walk_end: usize,
    regions: usize,
    region_count: usize,
    max_pages: usize,
    inverted: usize,
    all_of: usize,
    any_of: usize,
    returned: usize,
}

pub struct Pages {
    /// Without it every page counts as touched.
    pagemap: Option<File>,
}

impl Pages {
    pub fn open() -> Self {
        Self { pagemap: File::open(c"/proc/thread-self/pagemap").ok() }
    }

    /// Visits, in order, the longest stretches of `range` that lie on touched pages.
    pub fn for_each_touched(&self, range: Range<usize>, mut visit: impl FnMut(Range<usize>)) {
        let mut entries = [[0; ENTRY]; WINDOW];
        let mut page = range.start / PAGE;
        let last = range.end.div_ceil(PAGE);
        let mut run_start = None;
        while page < last {
            if run_start.is_none() && last - page > WINDOW {
                page = self.skip_untouched(page..last);
            }
            let entries = &mut entries[..WINDOW.min(last - page)];
            if !self.describe(page, entries.as_flattened_mut()) {
                run_start.get_or_insert(page * PAGE);
                break;
            }
            for entry in entries.iter().map(|&entry| u64::from_ne_bytes(entry)) {
                if entry & (PRESENT | SWAPPED) != 0 && entry & GUARD == 0 {
                    run_start.get_or_insert(page * PAGE);
                } else if let Some(start) = run_start.take() {
                    visit(start.max(range.start)..page * PAGE);
                }
                page += 1;
            }
        }
        if let Some(start) = run_start {
            visit(start.max(range.start)..range.end);
        }
    }

    fn describe(&self, page: usize, entries: &mut [u8]) -> bool {
        let len = entries.len();
        let read = |file: &File| file.read_at(entries, page * ENTRY) == Ok(len);
        self.pagemap.as_ref().is_some_and(read)
    }

    /// Passes over untouched pages in one step where the kernel can: reservations run to terabytes.
    fn skip_untouched(&self, pages: Range<usize>) -> usize {
        let Some(file) = self.pagemap.as_ref().filter(|_| !seccomp::punishes(Sysno::ioctl)) else {
            return pages.start;
        };
        let mut region = [0usize; 3];
        let mut request = ScanRequest {
            size: size_of::<ScanRequest>(),
            start: pages.start * PAGE,
            end: pages.end * PAGE,
            regions: region.as_mut_ptr() as usize,
            region_count: 1,
            max_pages: 1,
            any_of: IN_USE,
            returned: IN_USE,
            ..ScanRequest::default()
        };
        // SAFETY: the request has the kernel's layout, and room for one region.
        match unsafe { file.control(SCAN, &mut request) } {
            Ok(0) => pages.end,
            Ok(_) => region[0] / PAGE,
            Err(_) => pages.start,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::memory;
    use std::vec::Vec;

    #[test]
    fn only_written_pages_are_visited() {
        let len = 5000 * PAGE;
        let base = memory::map(len).unwrap();
        // SAFETY: the mapping is this test's.
        unsafe { memory::advise(base, len, libc::MADV_NOHUGEPAGE) }.unwrap();
        for page in [0, 511, 512, 3000, 4999] {
            // SAFETY: inside the mapping.
            unsafe { ((base + page * PAGE) as *mut u8).write_volatile(1) };
        }
        let mut runs = Vec::new();
        let visit = |run: Range<usize>| runs.push(run.start - base..run.end - base);
        Pages::open().for_each_touched(base + 8..base + len - 8, visit);
        let expected = [8..PAGE, 511 * PAGE..513 * PAGE, 3000 * PAGE..3001 * PAGE, 4999 * PAGE..len - 8];
        assert_eq!(runs, expected);
    }
}
