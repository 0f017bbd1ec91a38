//! The kinds of value that an option takes.

use core::fmt::{self, Display, Formatter};

const UNITS: [(char, u32); 3] = [('G', 30), ('M', 20), ('K', 10)];
/// Leaves room for sums of sizes.
const LARGEST_SIZE: u64 = 1 << 46;
const NO_BYTE: u64 = 1 << u8::BITS;

/// What a value may look like. It displays as a phrase that completes "expected ...".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Flag,
    Choice(&'static [&'static str]),
    /// The least and the greatest value.
    Number(u64, u64),
    /// The greatest value.
    PowerOfTwo(u64),
    Size,
    Path,
    /// In hexadecimal, or empty for none.
    Byte,
}

impl Syntax {
    /// The number that `text` stands for: the index of a choice, and 0 for any path.
    pub fn parse(self, text: &str) -> Option<u64> {
        let among = |words: &[&str]| {
            let index = words.iter().position(|w| w.eq_ignore_ascii_case(text));
            index.map(|index| index as u64)
        };
        let number = text.parse::<u64>().ok();
        match self {
            Self::Flag => among(&["0", "1", "false", "true", "no", "yes", "off", "on"]).map(|i| i % 2),
            Self::Choice(words) => among(words),
            Self::Number(least, most) => number.filter(|n| (least..=most).contains(n)),
            Self::PowerOfTwo(most) => number.filter(|&n| n.is_power_of_two() && n <= most),
            Self::Size => number.or_else(|| with_unit(text)).filter(|&n| n <= LARGEST_SIZE),
            Self::Path => Some(0),
            Self::Byte if text.is_empty() => Some(NO_BYTE),
            Self::Byte => {
                let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
                u8::from_str_radix(digits, 16).ok().map(u64::from)
            }
        }
    }

    pub(super) fn spell(self, number: u64) -> impl Display {
        Spelled(self, number)
    }
}

fn with_unit(text: &str) -> Option<u64> {
    UNITS.iter().find_map(|&(unit, shift)| {
        let digits = text.strip_suffix([unit, unit.to_ascii_lowercase()])?;
        digits.parse::<u64>().ok()?.checked_mul(1 << shift)
    })
}

impl Display for Syntax {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match *self {
            Self::Flag => f.write_str("0 or 1"),
            Self::Choice(words) => words.iter().enumerate().try_for_each(|(index, word)| {
                let joint = match index {
                    0 => "",
                    _ if index + 1 == words.len() => " or ",
                    _ => ", ",
                };
                write!(f, "{joint}{word}")
            }),
            Self::Number(0, u64::MAX) => f.write_str("a number"),
            Self::Number(least, most) => write!(f, "a number from {least} to {most}"),
            Self::PowerOfTwo(most) => write!(f, "a power of two up to {most}"),
            Self::Size => f.write_str("a size such as 4096, 64K, 16M or 1G"),
            Self::Path => f.write_str("a path"),
            Self::Byte => f.write_str("a byte in hexadecimal"),
        }
    }
}

struct Spelled(Syntax, u64);

impl Display for Spelled {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(syntax, number) = *self;
        let unit = UNITS.iter().find(|unit| number.trailing_zeros() >= unit.1);
        match (syntax, unit) {
            (Syntax::Path, _) => Ok(()),
            (Syntax::Byte, _) => u8::try_from(number).map_or(Ok(()), |byte| write!(f, "{byte:#04x}")),
            (Syntax::Choice(words), _) => f.write_str(words[number as usize]),
            (Syntax::Size, Some((unit, shift))) if number != 0 => {
                write!(f, "{}{unit}", number >> shift)
            }
            _ => write!(f, "{number}"),
        }
    }
}

/// The type of a field of `Options`.
pub(super) trait Value<'a> {
    /// `number` is what the row's syntax made of `text`.
    fn new(number: u64, text: &'a str) -> Self;
    fn number(self) -> u64;
}

impl<'a> Value<'a> for &'a str {
    fn new(_: u64, text: &'a str) -> Self {
        text
    }

    fn number(self) -> u64 {
        0
    }
}

impl Value<'_> for bool {
    fn new(number: u64, _: &str) -> Self {
        number != 0
    }

    fn number(self) -> u64 {
        self.into()
    }
}

impl Value<'_> for Option<u8> {
    fn new(number: u64, _: &str) -> Self {
        number.try_into().ok()
    }

    fn number(self) -> u64 {
        self.map_or(NO_BYTE, u64::from)
    }
}

macro_rules! integers {
    ($($type:ty),+) => {$(
        impl Value<'_> for $type {
            fn new(number: u64, _: &str) -> Self {
                number as Self
            }

            fn number(self) -> u64 {
                self as u64
            }
        }
    )+};
}

integers!(u8, usize, u64);
