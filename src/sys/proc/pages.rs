//! Which pages the process has touched. The others hold nothing that it wrote.

use super::{File, residency};
use crate::sys::context::seccomp;
use crate::sys::memory::PAGE;
use core::ops::Range;
use syscalls::Sysno;

/// Pages described by one read.
const WINDOW: usize = 512;
const ENTRY: usize = size_of::<u64>();
const PRESENT: u64 = 1 << 63;
const SWAPPED: u64 = 1 << 62;
/// The page is the file's own, not a copy that was made for a write.
const OF_FILE: u64 = 1 << 61;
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

/// Each source is tried on a page that is surely touched, because an emulator or a sandbox may
/// report success and say nothing. With none, every page counts as touched.
pub struct Pages {
    pagemap: Option<File>,
    can_skip: bool,
    /// Stands in for the page map, which a process that has changed its user cannot open.
    uses_residency: bool,
}

impl Pages {
    pub fn open() -> Self {
        let pagemap = File::open(c"/proc/thread-self/pagemap").ok();
        let mut pages = Self { pagemap, can_skip: false, uses_residency: false };
        let mut flag = [0];
        let known = core::hint::black_box(&raw const flag) as usize / PAGE;
        if !pages.describe(known, &mut flag, 0) || flag == [0] {
            pages.pagemap = None;
            pages.uses_residency = residency::is_known() && !residency::may_have_swapped();
        }
        pages.can_skip = !seccomp::punishes(Sysno::ioctl) && pages.first_touched(known..known + 1) == Some(known);
        pages
    }

    /// Whether untouched pages are known to be left out.
    pub fn is_exact(&self) -> bool {
        self.pagemap.is_some()
    }

    /// Visits, in order, the longest stretches of `range` that lie on touched pages.
    pub fn for_each_touched(&self, range: Range<usize>, visit: impl FnMut(Range<usize>)) {
        self.for_each_without(GUARD, range, visit);
    }

    /// The same for a private mapping of a file, less the pages that were only read.
    pub fn for_each_written(&self, range: Range<usize>, visit: impl FnMut(Range<usize>)) {
        self.for_each_without(GUARD | OF_FILE, range, visit);
    }

    fn for_each_without(&self, unwanted: u64, range: Range<usize>, mut visit: impl FnMut(Range<usize>)) {
        if self.uses_residency {
            return for_each_resident(range, visit);
        }
        // Reservations run to terabytes.
        let skip = |pages: Range<usize>| self.can_skip.then(|| self.first_touched(pages))?;
        for_each_run(range, &skip, &|page, flags| self.describe(page, flags, unwanted), &mut visit);
    }

    fn describe(&self, page: usize, flags: &mut [u8], unwanted: u64) -> bool {
        let mut entries = [[0; ENTRY]; WINDOW];
        let bytes = entries[..flags.len()].as_flattened_mut();
        let is_read = self.pagemap.as_ref().is_some_and(|file| file.read_at(bytes, page * ENTRY) == Ok(bytes.len()));
        for (flag, entry) in flags.iter_mut().zip(entries.iter().map(|&entry| u64::from_ne_bytes(entry))) {
            *flag = (entry & (PRESENT | SWAPPED) != 0 && entry & unwanted == 0).into();
        }
        is_read
    }

    /// The end of `pages` if none is touched; `None` if the kernel cannot search.
    fn first_touched(&self, pages: Range<usize>) -> Option<usize> {
        let file = self.pagemap.as_ref()?;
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
        let found = unsafe { file.control(SCAN, &mut request) }.ok()?;
        Some(if found == 0 { pages.end } else { region[0] / PAGE })
    }
}

/// Visits the stretches of `range` that are in memory. [`residency::is_known`] must be true.
pub fn for_each_resident(range: Range<usize>, mut visit: impl FnMut(Range<usize>)) {
    let describe = |page: usize, flags: &mut [u8]| {
        residency::find(page * PAGE, flags);
        true
    };
    for_each_run(range, &|_| None, &describe, &mut visit);
}

/// Visits the runs of pages that `describe` flags, and all the rest once it fails. `skip` may name
/// the first page that is worth describing.
fn for_each_run(
    range: Range<usize>,
    skip: &dyn Fn(Range<usize>) -> Option<usize>,
    describe: &dyn Fn(usize, &mut [u8]) -> bool,
    visit: &mut dyn FnMut(Range<usize>),
) {
    let mut flags = [0; WINDOW];
    let (mut page, last) = (range.start / PAGE, range.end.div_ceil(PAGE));
    let mut run_start = None;
    while page < last {
        if run_start.is_none() && last - page > WINDOW {
            page = skip(page..last).unwrap_or(page);
        }
        let flags = &mut flags[..WINDOW.min(last - page)];
        if !describe(page, flags) {
            run_start.get_or_insert(page * PAGE);
            break;
        }
        for &flag in flags.iter() {
            if flag != 0 {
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
