//! Rules out, without a look at the heap, nearly all values that are near no lost block.

use super::reader::WORD;
use crate::check::Block;

/// An array that is indexed from 1 is held by a pointer one element before it.
pub const LEAD: usize = WORD;
const GRAIN_BITS: u32 = 12;
const FILTER_WORDS: usize = 512;
/// The highest byte of an address that is not zero.
const TOP_BYTE: usize = 5;
const EACH_BYTE: usize = usize::MAX / 0xff;

pub struct Sieve {
    lowest: usize,
    highest: usize,
    /// A bit for each page that a lost block touches, modulo the size.
    pages: [u64; FILTER_WORDS],
}

#[inline(always)]
pub fn word_at(pair: &[u8; 2 * WORD], offset: usize) -> usize {
    usize::from_le_bytes(*pair[offset..].first_chunk().expect("the offset is in the first word"))
}

impl Sieve {
    pub fn new() -> Self {
        Self { lowest: usize::MAX, highest: 0, pages: [0; FILTER_WORDS] }
    }

    #[inline(always)]
    pub fn add(&mut self, block: &Block) {
        self.add_range(block.start - LEAD, block.end());
    }

    #[inline(always)]
    fn add_range(&mut self, first: usize, last: usize) {
        (self.lowest, self.highest) = (self.lowest.min(first), self.highest.max(last));
        for page in (first >> GRAIN_BITS..(last >> GRAIN_BITS) + 1).take(FILTER_WORDS * 64) {
            self.pages[page / 64 % FILTER_WORDS] |= 1 << (page % 64);
        }
    }

    #[inline(always)]
    pub fn admits(&self, addr: usize) -> bool {
        let page = addr >> GRAIN_BITS;
        addr.wrapping_sub(self.lowest) <= self.highest.wrapping_sub(self.lowest)
            && self.pages[page / 64 % FILTER_WORDS] >> (page % 64) & 1 != 0
    }

    pub fn top_byte(&self) -> TopByte {
        let [low, high] = [self.lowest, self.highest].map(|addr| (addr >> (8 * TOP_BYTE)) as u8);
        let shared = !u8::MAX.unbounded_shr((low ^ high).leading_zeros());
        TopByte { value: usize::from(low) * EACH_BYTE, shared: usize::from(shared) * EACH_BYTE }
    }
}

/// The bits that all admitted values share in their top byte, repeated in each byte of a word.
#[derive(Clone, Copy)]
pub struct TopByte {
    value: usize,
    shared: usize,
}

impl TopByte {
    /// False if no value that starts inside the first word is admitted. All seven are judged at
    /// once, by their last three bytes: a byte of `misfits` is zero for each one that may be.
    #[inline(always)]
    pub fn may_straddle(self, pair: &[u8; 2 * WORD]) -> bool {
        let [top, above, last] = [0, 1, 2].map(|byte| word_at(pair, TOP_BYTE + byte));
        let misfits = (top ^ self.value) & self.shared | above | last | 1;
        misfits.wrapping_sub(EACH_BYTE) & !misfits & EACH_BYTE << 7 != 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn an_address_is_noticed_at_every_offset(
            addresses in prop::collection::vec(0usize..1 << 47, 1..4),
            shift in 0..24,
            noise: [u8; 2 * WORD],
        ) {
            let mut sieve = Sieve::new();
            let addresses = addresses.iter().map(|addr| addr >> shift);
            addresses.clone().for_each(|addr| sieve.add_range(addr, addr));
            for (addr, offset) in addresses.flat_map(|addr| (1..WORD).map(move |offset| (addr, offset))) {
                let mut pair = noise;
                pair[offset..offset + WORD].copy_from_slice(&addr.to_le_bytes());
                prop_assert!(sieve.admits(addr) && sieve.top_byte().may_straddle(&pair));
            }
        }
    }

    #[test]
    fn zeros_small_numbers_and_aligned_pointers_need_no_closer_look() {
        let (mut sieve, addr) = (Sieve::new(), 0x7f12_3456_7890);
        sieve.add_range(addr, addr + 100);
        for word in [0, 1, 1000, addr, usize::MAX] {
            let pair = [word.to_le_bytes(); 2];
            assert!(!sieve.top_byte().may_straddle(pair.as_flattened().first_chunk().unwrap()), "{word:#x}");
        }
    }
}
