//! Small pieces of wording.

use core::fmt::{self, Display, Formatter, Write};

/// Bytes from outside, with whatever could act on a terminal or break a line written as an escape.
pub struct Printable<'a>(pub &'a [u8]);

impl Display for Printable<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for letter in chunk.valid().chars() {
                match letter {
                    _ if letter.is_control() => write!(f, "\\x{:02x}", letter as u32)?,
                    // Line separators, changes of direction, and the two that XML forbids.
                    '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}' => {
                        write!(f, "{}", letter.escape_unicode())?
                    }
                    _ => f.write_char(letter)?,
                }
            }
            for byte in chunk.invalid() {
                write!(f, "\\x{byte:02x}")?;
            }
        }
        Ok(())
    }
}

/// A number and its noun: "1 byte", "2 bytes", "2 processes".
pub struct Count(pub u64, pub &'static str);

impl Display for Count {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(number, noun) = *self;
        let ending = match number {
            1 => "",
            _ if noun.ends_with('s') => "es",
            _ => "s",
        };
        write!(f, "{number} {noun}{ending}")
    }
}

/// The `log` option with `%p` replaced by a process id.
pub struct LogPath<'a>(pub &'a str, pub u32);

impl Display for LogPath<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(pattern, pid) = *self;
        let mut pieces = pattern.split("%p");
        f.write_str(pieces.next().unwrap_or_default())?;
        pieces.try_for_each(|piece| write!(f, "{pid}{piece}"))
    }
}
