//! The allocator's summary, which `stats=1` and `heapward profile` both print. It uses no floating
//! point, whose formatting would be a large part of the library.

use crate::profile::Event;
use core::fmt::{self, Display, Formatter};
use serde::{Deserialize, Serialize};

/// With its thousands set apart: "1,234,567".
pub struct Grouped(pub u64);

impl Display for Grouped {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.0 {
            0..1000 => write!(f, "{}", self.0),
            number => write!(f, "{},{:03}", Self(number / 1000), number % 1000),
        }
    }
}

/// "512 B", "1.5 KiB".
pub struct Bytes(pub u64);

impl Display for Bytes {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let power = self.0.checked_ilog2().unwrap_or(0) / 10;
        let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
        match power {
            0 => write!(f, "{} {unit}", self.0),
            _ => write!(f, "{} {unit}", Tenths::of(self.0.into(), 1 << (10 * power))),
        }
    }
}

/// The first as a share of the second: "12.5%".
pub struct Percent(pub u64, pub u64);

impl Display for Percent {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}%", Tenths::of(u128::from(self.0) * 100, self.1))
    }
}

struct Tenths(u64);

impl Tenths {
    fn of(part: u128, whole: u64) -> Self {
        let whole = u128::from(whole);
        Self((part * 10 + whole / 2).checked_div(whole).unwrap_or(0) as u64)
    }
}

impl Display for Tenths {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}.{}", self.0 / 10, self.0 % 10)
    }
}

/// Freed blocks, by which of their neighbours were free.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Coalesces {
    pub neither: u64,
    pub next: u64,
    pub previous: u64,
    pub both: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct SystemCalls {
    pub sbrk: u64,
    pub mmap: u64,
    pub mremap: u64,
    pub munmap: u64,
    pub purge: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct PageFaults {
    pub minor: u64,
    pub major: u64,
}

/// What the allocator did.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Work {
    pub cache_hits: u64,
    pub cache_misses: u64,
    pub cross_thread_frees: u64,
    pub splits: u64,
    pub coalesces: Coalesces,
    pub system_calls: SystemCalls,
    pub page_faults: PageFaults,
    pub largest_free_block: u64,
}

impl Work {
    /// The fields that `events` do not give are zero.
    pub fn new(events: &[u64; Event::COUNT], allocations: u64) -> Self {
        let count = |event: Event| events[event as usize];
        let cache_misses = count(Event::CacheMiss).min(allocations);
        Self {
            cache_hits: allocations - cache_misses,
            cache_misses,
            splits: count(Event::Split),
            coalesces: Coalesces {
                neither: count(Event::CoalesceNeither),
                next: count(Event::CoalesceNext),
                previous: count(Event::CoalescePrevious),
                both: count(Event::CoalesceBoth),
            },
            system_calls: SystemCalls {
                sbrk: count(Event::Sbrk),
                mmap: count(Event::Mmap),
                mremap: count(Event::Mremap),
                munmap: count(Event::Munmap),
                purge: count(Event::Purge),
            },
            ..Self::default()
        }
    }

    /// Calls `line` with the label and the text of each line.
    pub fn describe(&self, mut line: impl FnMut(&str, fmt::Arguments)) {
        let hits = Percent(self.cache_hits, self.cache_hits.saturating_add(self.cache_misses));
        let crossed = Grouped(self.cross_thread_frees);
        line("thread cache", format_args!("{hits} hits; {crossed} cross-thread frees"));
        let (splits, largest) = (Grouped(self.splits), Bytes(self.largest_free_block));
        line("splits", format_args!("{splits}; largest free block {largest}"));
        let Coalesces { neither, next, previous, both } = self.coalesces;
        let [neither, next, previous, both] = [neither, next, previous, both].map(Grouped);
        line("coalesces", format_args!("{next} with the next block, {previous} with the previous, {both} with both"));
        line("not coalesced", format_args!("{neither} freed blocks, which had no free neighbour"));
        let SystemCalls { sbrk, mmap, mremap, munmap, purge } = self.system_calls;
        let [sbrk, mmap, mremap, munmap, purge] = [sbrk, mmap, mremap, munmap, purge].map(Grouped);
        line("system calls", format_args!("{sbrk} sbrk, {mmap} mmap, {mremap} mremap, {munmap} munmap, {purge} purge"));
        let [minor, major] = [self.page_faults.minor, self.page_faults.major].map(Grouped);
        line("page faults", format_args!("{minor} minor, {major} major"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::string::ToString;

    #[test]
    fn figures_read_well_at_their_limits() {
        assert_eq!([0, 999, 1000, 1_002_003].map(|n| Grouped(n).to_string()), ["0", "999", "1,000", "1,002,003"]);
        assert_eq!([0, 1023, 1536, u64::MAX].map(|n| Bytes(n).to_string()), ["0 B", "1023 B", "1.5 KiB", "16.0 EiB"]);
        assert_eq!(
            [(0, 0), (2, 3), (u64::MAX, u64::MAX)].map(|(a, b)| Percent(a, b).to_string()),
            ["0.0%", "66.7%", "100.0%"]
        );
    }
}
