//! The dimensions of the modelled machine, and the arithmetic of its addresses.

use crate::settings::{self, choices};
use anyhow::{Context, Error, Result, bail, ensure};
use heapward_wire::options::Syntax;
use serde::Serialize;
use std::ops::RangeInclusive;

choices! {
    Replacement { Optimal = "optimal", Fifo = "fifo", Random = "random", Lru = "lru", Clock = "clock" }
}

const TABLE_ENTRY: u64 = 8;
/// Bounds the model's own memory.
const MOST_ENTRIES: u64 = 1 << 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Machine {
    pub address_bits: u32,
    pub page: u64,
    /// Entries.
    pub tlb: u64,
    pub tlb_ways: u64,
    /// Bytes.
    pub cache: u64,
    pub cache_ways: u64,
    pub line: u64,
    pub frames: u64,
    pub replacement: Replacement,
}

impl Machine {
    /// x86-64's addresses, with the first-level TLB and data cache of a typical core.
    pub const DEFAULT: Self = Self {
        address_bits: 48,
        page: 4096,
        tlb: 64,
        tlb_ways: 4,
        cache: 32 << 10,
        cache_ways: 8,
        line: 64,
        frames: 1024,
        replacement: Replacement::Lru,
    };

    pub fn page_of(&self, address: u64) -> u64 {
        address >> self.page.trailing_zeros()
    }

    pub fn physical(&self, address: u64, frame: u64) -> u64 {
        frame * self.page + (address & (self.page - 1))
    }

    pub(super) fn lines(&self, address: u64, len: u64) -> RangeInclusive<u64> {
        let shift = self.line.trailing_zeros();
        address >> shift..=(address + len - 1) >> shift
    }

    /// Each table fills a page.
    pub fn levels(&self) -> u32 {
        (self.address_bits - self.page.ilog2()).div_ceil(self.bits_per_level())
    }

    /// The tables on the way to `page`, each as its level and its number there.
    pub(super) fn tables_for(&self, page: u64) -> impl Iterator<Item = (u32, u64)> + use<> {
        let bits = self.bits_per_level();
        (1..=self.levels()).map(move |level| (level, page >> (level * bits)))
    }

    fn bits_per_level(&self) -> u32 {
        (self.page / TABLE_ENTRY).ilog2()
    }

    fn validate(&self) -> Result<()> {
        ensure!(
            self.page.is_power_of_two() && (16..=1 << 30).contains(&self.page),
            "page must be a power of two from 16 to 1G"
        );
        ensure!(
            self.line.is_power_of_two() && self.line <= self.page,
            "line must be a power of two, and at most a page"
        );
        ensure!(self.cache.is_multiple_of(self.line), "cache must be a multiple of line");
        ensure!(self.frames <= MOST_ENTRIES, "there can be at most {MOST_ENTRIES} frames");
        for (name, entries, ways) in
            [("tlb", self.tlb, self.tlb_ways), ("cache", self.cache / self.line, self.cache_ways)]
        {
            ensure!(entries <= MOST_ENTRIES, "{name} can have at most {MOST_ENTRIES} entries");
            let has_whole_sets = entries.is_multiple_of(ways) && (entries / ways).is_power_of_two();
            ensure!(
                has_whole_sets,
                "the {entries} entries of {name} in {ways} ways must make a number of sets that is a power of two"
            );
        }
        Ok(())
    }
}

/// From changes to the default, as in `frames=256,replacement=clock`.
impl std::str::FromStr for Machine {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut machine = Self::DEFAULT;
        for pair in settings::pairs(text) {
            let (name, value) = pair?;
            let field = match name {
                "replacement" => {
                    machine.replacement = value.parse()?;
                    continue;
                }
                "frames" => &mut machine.frames,
                "page" => &mut machine.page,
                "tlb" => &mut machine.tlb,
                "tlb-ways" => &mut machine.tlb_ways,
                "cache" => &mut machine.cache,
                "cache-ways" => &mut machine.cache_ways,
                "line" => &mut machine.line,
                _ => bail!("`{name}` is not one of frames, replacement, page, tlb, tlb-ways, cache, cache-ways, line"),
            };
            let number = Syntax::Size.parse(value).filter(|&number| number != 0);
            *field = number.with_context(|| format!("{name} must be a number above 0, not `{value}`"))?;
        }
        machine.validate()?;
        Ok(machine)
    }
}
