//! The options in `HEAPWARD_OPTIONS`: `name=value`, separated by `:`, `,` or white space. A value in
//! single or double quotes may hold separators.

mod table;
mod value;

use crate::text::Printable;
use core::fmt::{self, Display, Formatter};
pub use table::{
    GuardMethod, GuardSide, Mode, OnError, Options, Probes, Reachable, Rerun, Roots, Row, TABLE, TrackFds,
};
pub use value::Syntax;

pub const VARIABLE: &str = "HEAPWARD_OPTIONS";

/// A valid `name=value`.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub row: &'static Row,
    pub text: &'a str,
    number: u64,
}

/// Why a setting is ignored. It displays as one line.
#[derive(Clone, Copy)]
pub enum Complaint<'a> {
    UnknownName(&'a [u8]),
    BadValue(&'static Row, &'a [u8]),
    NoValue(&'static Row),
    OpenQuote(&'a [u8]),
}

impl<'a> Options<'a> {
    /// Later settings win, and invalid ones are left out.
    pub fn parse(text: &'a [u8]) -> Self {
        let mut options = Self::DEFAULT;
        for setting in settings(text).flatten() {
            (setting.row.store)(&mut options, setting.number, setting.text);
        }
        options
    }
}

pub fn settings(mut rest: &[u8]) -> impl Iterator<Item = Result<Setting<'_>, Complaint<'_>>> {
    core::iter::from_fn(move || {
        take_until(&mut rest, |byte| !is_separator(byte));
        (!rest.is_empty()).then(|| take_setting(&mut rest))
    })
}

pub fn is_separator(byte: u8) -> bool {
    matches!(byte, b':' | b',') || byte.is_ascii_whitespace()
}

fn take_until<'a>(rest: &mut &'a [u8], ends: impl Fn(u8) -> bool) -> &'a [u8] {
    let len = rest.iter().position(|&byte| ends(byte));
    let taken;
    (taken, *rest) = rest.split_at(len.unwrap_or(rest.len()));
    taken
}

fn take_setting<'a>(rest: &mut &'a [u8]) -> Result<Setting<'a>, Complaint<'a>> {
    let name = take_until(rest, |byte| byte == b'=' || is_separator(byte));
    let value = match **rest {
        [b'=', quote @ (b'"' | b'\''), ..] => {
            *rest = &rest[2..];
            let value = take_until(rest, |byte| byte == quote);
            *rest = rest.get(1..).ok_or(Complaint::OpenQuote(name))?;
            Some(value)
        }
        [b'=', ..] => Some(&take_until(rest, is_separator)[1..]),
        _ => None,
    };
    let row = TABLE.iter().find(|row| row.name.as_bytes() == name);
    let row = row.ok_or(Complaint::UnknownName(name))?;
    let value = value.ok_or(Complaint::NoValue(row))?;
    let bad = Complaint::BadValue(row, value);
    let text = str::from_utf8(value).map_err(|_| bad)?;
    let number = row.syntax.parse(text).ok_or(bad)?;
    Ok(Setting { row, text, number })
}

impl Display for Complaint<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match *self {
            Self::UnknownName(name) => {
                let known = nearest(name, TABLE.iter().map(|row| row.name));
                let name = Printable(name);
                write!(f, "ignoring unknown option '{name}'; the nearest is '{known}'")
            }
            Self::BadValue(Row { name, syntax, .. }, value) => {
                write!(f, "ignoring {name}={}: expected {syntax}", Printable(value))?;
                match syntax {
                    Syntax::Choice(words) => {
                        let known = nearest(value, words.iter().copied());
                        write!(f, "; the nearest is '{known}'")
                    }
                    Syntax::Path => f.write_str(" in UTF-8"),
                    _ => Ok(()),
                }
            }
            Self::NoValue(Row { name, syntax, .. }) => {
                write!(f, "ignoring {name}: expected {name}= and {syntax}")
            }
            Self::OpenQuote(name) => {
                write!(f, "ignoring {}: its quote is not closed", Printable(name))
            }
        }
    }
}

/// The word that takes the fewest edits to become `typed`. A word that holds it, or is held by it,
/// comes first: `detect_leaks` is far from `leaks` by edits alone.
fn nearest<'a>(typed: &[u8], words: impl Iterator<Item = &'a str>) -> &'a str {
    let holds = |long: &[u8], short: &[u8]| short.len() >= 3 && long.windows(short.len()).any(|part| part == short);
    let cost = |word: &&str| {
        let word = word.as_bytes();
        let edits = edits(typed, word);
        (edits > 2 && !holds(typed, word) && !holds(word, typed), edits)
    };
    words.min_by_key(cost).unwrap_or_default()
}

fn edits(typed: &[u8], word: &[u8]) -> usize {
    const LONGEST: usize = 32;
    let word = &word[..word.len().min(LONGEST)];
    let mut costs: [usize; LONGEST + 1] = core::array::from_fn(|index| index);
    for letter in typed {
        let mut diagonal = costs[0];
        costs[0] += 1;
        for (index, other) in word.iter().enumerate() {
            let replaced = diagonal + usize::from(!letter.eq_ignore_ascii_case(other));
            diagonal = costs[index + 1];
            costs[index + 1] = replaced.min(diagonal + 1).min(costs[index] + 1);
        }
    }
    costs[word.len()]
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::{format, string::String, string::ToString, vec::Vec};

    fn complaints(text: &[u8]) -> Vec<String> {
        let invalid = settings(text).filter_map(Result::err);
        invalid.map(|complaint| complaint.to_string()).collect()
    }

    #[test]
    fn every_separator_and_quote_works_and_the_last_setting_wins() {
        let text = b" mode=fast:leaks=no,,quarantine=3m\nlog='/a b:c/%p' records=\"it's\" mode=guard";
        let expected = Options {
            mode: Mode::Guard,
            leaks: false,
            quarantine: 3 << 20,
            log: "/a b:c/%p",
            records: "it's",
            ..Options::DEFAULT
        };
        assert_eq!(Options::parse(text), expected);
        assert!(complaints(text).is_empty());
    }

    #[test]
    fn a_byte_is_hexadecimal_with_or_without_its_prefix() {
        for (text, byte) in [("0", 0), ("10", 16), ("0xAb", 0xab), ("0XFF", 0xff)] {
            assert_eq!(Options::parse(format!("free_fill={text}").as_bytes()).free_fill, Some(byte));
        }
        assert_eq!(complaints(b"malloc_fill=100"), ["ignoring malloc_fill=100: expected a byte in hexadecimal"]);
    }

    #[test]
    fn each_default_reads_back() {
        for row in TABLE {
            let text = format!("{}={}", row.name, row.default());
            assert!(complaints(text.as_bytes()).is_empty(), "{text}");
            assert_eq!(Options::parse(text.as_bytes()), Options::DEFAULT);
        }
    }

    #[test]
    fn a_bad_setting_is_named_and_ignored() {
        let text = b"mdoe=fast detect_leaks=0 mode=gaurd exitcode=256 guard_align=3 leaks \
            quarantine=99999999999G log=\xff\x1b verify=5 log='x";
        let expected = [
            "ignoring unknown option 'mdoe'; the nearest is 'mode'",
            "ignoring unknown option 'detect_leaks'; the nearest is 'leaks'",
            "ignoring mode=gaurd: expected check, guard or fast; the nearest is 'guard'",
            "ignoring exitcode=256: expected a number from 0 to 255",
            "ignoring guard_align=3: expected a power of two up to 16",
            "ignoring leaks: expected leaks= and 0 or 1",
            "ignoring quarantine=99999999999G: expected a size such as 4096, 64K, 16M or 1G",
            "ignoring log=\\xff\\x1b: expected a path in UTF-8",
            "ignoring log: its quote is not closed",
        ];
        assert_eq!(complaints(text), expected);
        let only_valid = Options { verify: 5, ..Options::DEFAULT };
        assert_eq!(Options::parse(text), only_valid);
    }
}
