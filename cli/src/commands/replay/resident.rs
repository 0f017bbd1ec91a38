//! The size of a real allocator's heap: how far this process's resident anonymous memory has grown.
//! Address space would not do, since allocators reserve gigabytes that cost nothing.

use anyhow::{Context, Result};
use std::fs::File;
use std::os::unix::fs::FileExt;

const PAGE: u64 = 4096;
/// A measurement walks the page tables, so a peak that is higher by less than one part in this many can be missed.
const PRECISION: u64 = 128;

pub struct Resident {
    /// Unlike `statm` and `status`, it is exact on every kernel.
    rollup: File,
    baseline: u64,
    /// The page faults so far, when `latest` was measured.
    faults: u64,
    pub latest: u64,
    pub peak: u64,
}

fn page_faults() -> u64 {
    // SAFETY: a plain C structure, which the kernel fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    (usage.ru_minflt + usage.ru_majflt) as u64
}

fn anonymous_bytes(rollup: &File) -> Option<u64> {
    let mut text = [0; 2048];
    let len = rollup.read_at(&mut text, 0).ok()?;
    let line = str::from_utf8(&text[..len]).ok()?.lines().find_map(|line| line.strip_prefix("Anonymous:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// So that our own stack is part of the baseline.
#[inline(never)]
fn touch_stack() {
    std::hint::black_box([1u8; 64 << 10]);
}

impl Resident {
    pub fn start() -> Result<Self> {
        const UNREADABLE: &str = "cannot read /proc/self/smaps_rollup, which measures the heap";
        touch_stack();
        let rollup = File::open("/proc/self/smaps_rollup").context(UNREADABLE)?;
        let baseline = anonymous_bytes(&rollup).context(UNREADABLE)?;
        Ok(Self { rollup, baseline, faults: page_faults(), latest: 0, peak: 0 })
    }

    pub fn measure(&mut self) {
        self.faults = page_faults();
        self.latest = anonymous_bytes(&self.rollup).map_or(self.latest, |bytes| bytes.saturating_sub(self.baseline));
        self.peak = self.peak.max(self.latest);
    }

    /// Measures only if there have been enough page faults for a new peak.
    pub fn look_for_peak(&mut self) {
        if self.latest + (page_faults() - self.faults) * PAGE > self.peak + self.peak / PRECISION {
            self.measure();
        }
    }
}
