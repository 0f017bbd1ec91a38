//! The shadow model of the property tests: what any allocator must do, whatever its design.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::collections::BTreeMap;

#[derive(Clone, Debug)]
pub enum Call {
    Allocate {
        len: usize,
        align: usize,
    },
    /// `pick` chooses among the live blocks.
    Release {
        pick: usize,
    },
    Resize {
        pick: usize,
        len: usize,
    },
    Purge,
    Trim,
    /// From now on, more memory is refused, or given again.
    OutOfMemory(bool),
}

/// Sizes up to `1 << max_power`, with each power of two equally likely.
pub fn calls(max_power: u32) -> impl Strategy<Value = std::vec::Vec<Call>> {
    let len = move || (0..=max_power).prop_flat_map(|power| 0..=1usize << power);
    let align = prop_oneof![4 => Just(16), 1 => (5..=max_power).prop_map(|power| 1 << power)];
    let call = prop_oneof![
        20 => (len(), align).prop_map(|(len, align)| Call::Allocate { len, align }),
        // The size and alignment of a slab, which has a search of its own.
        2 => Just(Call::Allocate { len: super::fits::SLAB - super::fits::TAG, align: super::fits::SLAB }),
        18 => any::<usize>().prop_map(|pick| Call::Release { pick }),
        8 => (any::<usize>(), len()).prop_map(|(pick, len)| Call::Resize { pick, len }),
        1 => Just(Call::Purge),
        1 => Just(Call::Trim),
        1 => prop::bool::weighted(0.3).prop_map(Call::OutOfMemory),
    ];
    prop::collection::vec(call, 1..400)
}

/// Seeded, unless `PROPTEST_RNG_SEED` says otherwise.
pub fn config(cases: u32) -> Config {
    let default = Config::default();
    let rng_seed = if default.rng_seed == RngSeed::Random { RngSeed::Fixed(1) } else { default.rng_seed };
    Config { cases, rng_seed, failure_persistence: None, ..default }
}

/// The live blocks by address, with their lengths and the byte that fills each.
#[derive(Default)]
pub struct Model {
    live: BTreeMap<usize, (usize, u8)>,
    last_byte: u8,
}

pub fn holds_only(start: usize, len: usize, byte: u8) -> bool {
    // SAFETY: tests pass only memory that they have allocated.
    len == 0
        || unsafe { core::slice::from_raw_parts(start as *const u8, len) }
            .iter()
            .fold(0, |diff, found| diff | found ^ byte)
            == 0
}

impl Model {
    pub fn accept(&mut self, start: usize, len: usize, align: usize) {
        assert!(start.is_multiple_of(align), "{start:#x} is not aligned to {align}");
        if let Some((&other, &(other_len, _))) = self.live.range(..start + len.max(1)).next_back() {
            assert!(other + other_len.max(1) <= start, "{start:#x} overlaps {other:#x}");
        }
        self.last_byte = self.last_byte % 255 + 1;
        // SAFETY: the block was just allocated.
        unsafe { core::ptr::write_bytes(start as *mut u8, self.last_byte, len) };
        self.live.insert(start, (len, self.last_byte));
    }

    /// Forgets a block, whose contents must be intact. Returns its start, length and byte.
    pub fn take(&mut self, pick: usize) -> Option<(usize, usize, u8)> {
        let start = *self.live.keys().nth(pick.checked_rem(self.live.len())?)?;
        let (len, byte) = self.live.remove(&start)?;
        assert!(holds_only(start, len, byte), "{start:#x} was overwritten");
        Some((start, len, byte))
    }

    pub fn blocks(&self) -> impl Iterator<Item = (usize, usize)> {
        self.live.iter().map(|(&start, &(len, _))| (start, len))
    }
}
