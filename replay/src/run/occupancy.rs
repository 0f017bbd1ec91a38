//! Which bytes belong to live blocks, to catch an overlap: a bit for each 8 bytes, page by page.

use foldhash::HashMap;
use std::collections::hash_map::Entry;

/// Blocks start at multiples of this, so two that share a unit do overlap.
pub const UNIT: u64 = 8;
const PAGE: u64 = 4096;
const UNITS_PER_PAGE: u64 = PAGE / UNIT;

type Bits = [u64; (UNITS_PER_PAGE / 64) as usize];

#[derive(Default)]
pub struct Occupancy(HashMap<u64, Bits>);

impl Occupancy {
    /// Whether all of the block was vacant.
    pub fn claim(&mut self, address: u64, size: u64) -> bool {
        let mut clashes = 0;
        for (page, first, last) in pages(address, size) {
            let bits = self.0.entry(page).or_default();
            for (word, mask) in masks(first, last) {
                clashes |= bits[word] & mask;
                bits[word] |= mask;
            }
        }
        clashes == 0
    }

    pub fn vacate(&mut self, address: u64, size: u64) {
        for (page, first, last) in pages(address, size) {
            if let Entry::Occupied(mut bits) = self.0.entry(page) {
                masks(first, last).for_each(|(word, mask)| bits.get_mut()[word] &= !mask);
                if *bits.get() == Bits::default() {
                    bits.remove();
                }
            }
        }
    }

    /// The size of the pages that hold part of a live block.
    pub fn page_bytes(&self) -> u64 {
        self.0.len() as u64 * PAGE
    }
}

/// Each page of a block, with the first and last unit there. An empty block still owns its address.
fn pages(address: u64, size: u64) -> impl Iterator<Item = (u64, u64, u64)> {
    let (first, last) = (address / UNIT, (address + size.max(1) - 1) / UNIT);
    (first / UNITS_PER_PAGE..last / UNITS_PER_PAGE + 1).map(move |page| {
        let start = page * UNITS_PER_PAGE;
        (page, first.saturating_sub(start), (last - start).min(UNITS_PER_PAGE - 1))
    })
}

fn masks(first: u64, last: u64) -> impl Iterator<Item = (usize, u64)> {
    (first / 64..last / 64 + 1).map(move |word| {
        let (low, high) = (first.saturating_sub(word * 64), (last - word * 64).min(63));
        (word as usize, u64::MAX << low & u64::MAX >> (63 - high))
    })
}
