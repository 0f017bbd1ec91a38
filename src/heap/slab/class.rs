//! Size classes of small blocks: each multiple of 16 bytes up to 256, then eight for each doubling.
//! More classes would waste less of each slot, and leave more slabs partly used. A size that is a
//! multiple of an alignment gets slots of that alignment.

use crate::heap::fits::{ALIGN, SLAB, TAG};

pub const SMALL_MAX: usize = 1024;
/// A class's index is its size in units of 16, so some are unused. Class 0 is no class: it marks
/// granules that are not slabs, and its bin is always closed.
pub const COUNT: usize = SMALL_MAX / ALIGN + 1;

/// The class for each size, in units of 16.
static CLASS_FOR: [u8; COUNT] = {
    let mut table = [0; COUNT];
    let mut units = 1;
    while units < COUNT {
        table[units] = units.next_multiple_of(units.next_power_of_two().div_ceil(16)) as u8;
        units += 1;
    }
    table
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Class(u32);

impl Class {
    /// The class for `len` bytes, from 1 to `SMALL_MAX`.
    #[inline(always)]
    pub const fn of(len: usize) -> Self {
        Self(CLASS_FOR[len.div_ceil(ALIGN)] as u32)
    }

    /// # Safety
    /// `index` must be below `COUNT`.
    #[inline(always)]
    pub const unsafe fn from_index(index: u32) -> Self {
        Self(index)
    }

    pub const fn with_index(index: usize) -> Option<Self> {
        if index != 0 && CLASS_FOR[index] as usize == index { Some(Self(index as u32)) } else { None }
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..COUNT).filter_map(Self::with_index)
    }

    #[inline(always)]
    pub const fn index(self) -> usize {
        // SAFETY: all constructors make sure of it. It spares the hot paths a bounds check.
        unsafe { core::hint::assert_unchecked((self.0 as usize) < COUNT) };
        self.0 as usize
    }

    #[inline(always)]
    pub const fn size(self) -> usize {
        self.0 as usize * ALIGN
    }

    /// The last bytes of a slab's granule are the next block's tag.
    pub fn slots(self) -> usize {
        (SLAB - TAG) / self.size()
    }

    /// How many freed slots a thread keeps at hand. More absorb longer bursts of frees; fewer pin
    /// fewer slabs and keep new blocks closer together.
    pub const fn bin_limit(self) -> usize {
        match self.size() {
            ..=128 => 256,
            129..=256 => 128,
            257..=512 => 64,
            _ => 32,
        }
    }

    /// Multiplying an offset by this gives the slot's index in the high half. The low half is the
    /// index times `excess` at the start of a slot, and far more anywhere else.
    pub fn reciprocal(self) -> u32 {
        ((1u64 << 32) / self.size() as u64 + 1) as u32
    }

    pub fn excess(self) -> u32 {
        self.reciprocal().wrapping_mul(self.size() as u32)
    }
}

/// The slots for this size have the alignment.
#[inline(always)]
pub fn rounded_up(len: usize, align: usize) -> usize {
    (len.saturating_sub(1) | (align - 1)).saturating_add(1)
}

/// Whether a slot of `capacity` should go on holding a block that now needs `len` bytes.
#[inline(always)]
pub fn slot_suits(capacity: usize, len: usize) -> bool {
    len <= capacity && len + ALIGN > capacity / 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_small_size_gets_the_tightest_class() {
        for len in 1..=SMALL_MAX {
            assert_eq!(Some(Class::of(len)), Class::all().find(|class| class.size() >= len));
        }
    }

    #[test]
    fn a_multiple_of_an_alignment_gets_slots_of_that_alignment() {
        for align in (4..=10).map(|power| 1 << power) {
            for len in (align..=SMALL_MAX).step_by(align) {
                assert!(Class::of(len).size().is_multiple_of(align));
            }
        }
    }

    #[test]
    fn one_product_finds_the_slot_and_tests_for_its_start() {
        for class in Class::all() {
            let limit = class.slots() as u32 * class.excess();
            for offset in 0..SLAB {
                let product = offset as u64 * u64::from(class.reciprocal());
                let index = offset / class.size();
                assert_eq!((product >> 32) as usize, index);
                let starts_slot = offset % class.size() == 0 && index < class.slots();
                assert_eq!((product as u32) < limit, starts_slot, "{class:?} at {offset}");
            }
        }
    }
}
