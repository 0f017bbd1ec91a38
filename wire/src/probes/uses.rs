//! Probes for unwritten values: what one looks at, and how much that resembles a fill.

use super::site::Access;
use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// Each probe looks for both, so a run that fills with one shows where the other occurs by chance.
/// They differ in every bit, are rare in text and among small numbers, and fault as pointers.
pub const FILLS: [u8; 2] = [0xa1, 0x5e];

/// With this many bits, a value is told from chance even after a little has been added to it.
const WIDE: u32 = 24;
const MOST_ADDED: u64 = 0x3fff;
/// So few bits say little without the rest of their byte.
const FEW: u32 = 4;

/// Follows a `Site` of the kind `USE`, in place of its accesses.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Use {
    /// The bits of the operand on which the use is certain to depend.
    pub mask: u64,
    pub displacement: i32,
    /// The branch or the access, from the stub's `original`.
    pub user: i32,
    pub operand: Operand,
    /// Of an operand in memory.
    pub width: u8,
    pub is_address: u8,
    /// Whether the use also depends on a narrower value that was extended to this one.
    pub may_be_extended: u8,
    pub unused: [u8; 4],
}

const _: () = assert!(size_of::<Use>().is_multiple_of(size_of::<Access>()));

#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Operand(pub u8);

impl Operand {
    /// The site's `base`.
    pub const GENERAL: Self = Self(0);
    pub const VECTOR: Self = Self(1);
    /// At the site's address.
    pub const MEMORY: Self = Self(2);
    /// At `displacement` from the stub's `original`.
    pub const GLOBAL: Self = Self(3);
}

/// What of a value equals a fill.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Likeness {
    /// The bits of the mask, which are many, but for a small difference.
    Wide,
    /// The bits of the mask.
    Bits,
    /// The bytes in which the few bits of the mask lie.
    Bytes,
    /// This many bytes, and the rest is their extension.
    Extended(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Match {
    pub likeness: Likeness,
    /// `None` for a bit-field that was written amid a fill. Under another fill it would match.
    pub fill: Option<u8>,
    /// What was added to the fill. For `Bytes` the library puts the number of the probe's call here,
    /// since written bit-fields can complete one fill in one object and the other in another.
    pub difference: i16,
}

/// All bits up to the highest of `mask`.
pub fn up_to_highest(mask: u64) -> u64 {
    u64::MAX.checked_shr(mask.leading_zeros()).unwrap_or(0)
}

impl Use {
    /// Whether a value may be an extended fill, whose lowest byte is then the fill.
    pub fn admits_extension(&self) -> bool {
        self.may_be_extended != 0 && self.mask > 0xff && (self.mask as u8).count_ones() > FEW
    }

    pub fn has_few_bits(&self) -> bool {
        self.mask.count_ones() <= FEW
    }

    /// How many bits a match of this likeness vouches for.
    pub fn evidence(&self, likeness: Likeness) -> u32 {
        match likeness {
            Likeness::Wide | Likeness::Bits => self.mask.count_ones(),
            Likeness::Bytes => u8::BITS,
            Likeness::Extended(bytes) => u8::BITS * u32::from(bytes),
        }
    }

    #[inline(always)]
    pub fn compare(&self, value: u64, mut found: impl FnMut(Match)) {
        let (mask, bits) = (self.mask, self.mask.count_ones());
        for fill in FILLS {
            let word = u64::from_le_bytes([fill; 8]);
            let exactly = |likeness| Match { likeness, fill: Some(fill), difference: 0 };
            if bits >= WIDE {
                // A comparison with a constant ignores the lowest bits, but a sum carries from them.
                let mask = if mask as u8 == 0 { mask } else { mask | 0xff };
                let difference = (value & mask).wrapping_sub(word & mask) as i64;
                if difference.unsigned_abs() <= MOST_ADDED {
                    found(Match { difference: difference as i16, ..exactly(Likeness::Wide) });
                }
            } else if (value ^ word) & mask == 0 {
                found(exactly(Likeness::Bits));
            }
            if self.has_few_bits() {
                let bytes = u64::from_le_bytes(mask.to_le_bytes().map(|byte| if byte == 0 { 0 } else { 0xff }));
                if (value ^ word) & bytes & !mask == 0 {
                    let fill = ((value ^ word) & mask == 0).then_some(fill);
                    found(Match { fill, ..exactly(Likeness::Bytes) });
                }
            } else if self.admits_extension() && value as u8 == fill {
                let whole = up_to_highest(mask);
                for bytes in [1, 2, 4] {
                    let low = (1 << (8 * bytes)) - 1;
                    let signed = if (fill as i8) < 0 { word | !low } else { word & low };
                    if whole > low && [word & low, signed & whole].contains(&(value & whole)) {
                        found(exactly(Likeness::Extended(bytes)));
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only_match(mask: u64, value: u64, likeness: Likeness) -> Option<(Option<u8>, i16)> {
        let mut matches = None;
        Use { mask, may_be_extended: 1, ..Use::zeroed() }.compare(value, |found| {
            if found.likeness == likeness {
                assert_eq!(matches.replace((found.fill, found.difference)), None);
            }
        });
        matches
    }

    #[test]
    fn values_are_matched_in_the_bits_that_count() {
        let int = u32::MAX.into();
        assert_eq!(only_match(int, 0x7_a1a1_a1a1, Likeness::Wide), Some((Some(0xa1), 0)));
        assert_eq!(only_match(int & !3, 0x5e5e_5e5b, Likeness::Wide), Some((Some(0x5e), -3)));
        assert_eq!(only_match(int, 0x00a1_a1a1, Likeness::Wide), None);
        assert_eq!(only_match(int, 0xffff_ffa1, Likeness::Extended(1)), Some((Some(0xa1), 0)));
        assert_eq!(only_match(int, 0x0000_5e5e, Likeness::Extended(2)), Some((Some(0x5e), 0)));
        assert_eq!(only_match(int, 0x0000_015e, Likeness::Extended(1)), None);
        assert_eq!(only_match(1, 0xa1, Likeness::Bytes), Some((Some(0xa1), 0)));
        assert_eq!(only_match(1, 0xa0, Likeness::Bytes), Some((None, 0)));
        assert_eq!(only_match(1, 0x03, Likeness::Bytes), None);
        assert_eq!(only_match(1, 0x02, Likeness::Bits), Some((Some(0x5e), 0)));
    }
}
