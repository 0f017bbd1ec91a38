//! Finds the arguments that a `printf` format follows as pointers.

use crate::sys::symbols::variadic::VaList;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Arguments and pointers past these go unchecked.
const MAX_ARGUMENTS: usize = u64::BITS as usize;
const MAX_POINTERS: usize = 24;

/// A bit for each letter that starts a conversion or a modifier of the program's own.
static REGISTERED: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];

/// The floating-point letters are left out: libraries take them over for new types, which come with
/// a modifier of their own.
pub fn note_registered(letter: u32) {
    if let Some(letter) = u8::try_from(letter).ok().filter(|&letter| !is_floating(letter)) {
        REGISTERED[usize::from(letter / 64)].fetch_or(1 << (letter % 64), Relaxed);
    }
}

fn is_registered(letter: u8) -> bool {
    REGISTERED[usize::from(letter / 64)].load(Relaxed) >> (letter % 64) & 1 != 0
}

fn is_floating(letter: u8) -> bool {
    matches!(letter.to_ascii_lowercase(), b'e' | b'f' | b'g' | b'a')
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    String,
    WideString,
    /// `%n` stores an integer of this many bytes.
    Count(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    None,
    Fixed(u32),
    /// `.*`: it is in this argument.
    Argument(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pointer {
    pub argument: u8,
    pub target: Target,
    pub precision: Precision,
}

/// The sets have a bit for each argument.
#[derive(Default)]
pub struct Conversions {
    pub pointers: heapless::Vec<Pointer, MAX_POINTERS>,
    used: u64,
    doubles: u64,
    long_doubles: u64,
    /// The argument that a conversion without `n$` takes.
    next: usize,
}

/// The text of a format, narrow or wide, from some point on.
#[derive(Clone, Copy)]
struct Cursor<T>(*const T);

impl<T: Copy + Into<u32>> Cursor<T> {
    fn peek(self) -> u8 {
        // SAFETY: a cursor starts on a terminated string and moves only past other letters.
        u8::try_from(unsafe { self.0.read_unaligned() }.into()).unwrap_or(u8::MAX)
    }

    fn take_if(&mut self, wanted: impl Fn(u8) -> bool) -> Option<u8> {
        let letter = Some(self.peek()).filter(|&letter| letter != 0 && wanted(letter))?;
        self.0 = self.0.wrapping_add(1);
        Some(letter)
    }

    fn take(&mut self, wanted: u8) -> bool {
        self.take_if(|letter| letter == wanted).is_some()
    }

    fn number(&mut self) -> u32 {
        let mut value = 0u32;
        while let Some(digit) = self.take_if(|letter| letter.is_ascii_digit()) {
            value = value.saturating_mul(10).saturating_add((digit - b'0').into());
        }
        value
    }

    /// Takes `n$` if it comes next, and gives the argument's index.
    fn position(&mut self) -> Option<usize> {
        let mut ahead = *self;
        let index = ahead.number().checked_sub(1).filter(|_| ahead.take(b'$'))?;
        *self = ahead;
        Some(index as usize)
    }

    /// Takes what follows the `w` of `%wN` or `%wfN`, and gives the integer's bytes.
    fn exact_width(&mut self) -> Option<u8> {
        match (self.take(b'f'), self.number()) {
            (true, 16 | 32) => Some(8),
            (_, bits @ (8 | 16 | 32 | 64)) => Some(bits as u8 / 8),
            _ => None,
        }
    }
}

impl Conversions {
    /// Reads a format up to its end, or to a conversion that is not libc's own: we cannot know which
    /// arguments that one takes. `has_exact_widths` says whether libc knows `%wN`.
    ///
    /// # Safety
    /// `format` must be terminated.
    pub unsafe fn read<T: Copy + Into<u32>>(&mut self, format: *const T, has_exact_widths: fn() -> bool) {
        let mut text = Cursor(format);
        while let Some(letter) = text.take_if(|_| true) {
            if letter == b'%' && self.conversion(&mut text, has_exact_widths).is_none() {
                break;
            }
        }
    }

    fn conversion<T: Copy + Into<u32>>(&mut self, text: &mut Cursor<T>, has_exact_widths: fn() -> bool) -> Option<()> {
        let position = text.position();
        while text.take_if(|c| matches!(c, b'-' | b'+' | b' ' | b'#' | b'0' | b'\'' | b'I')).is_some() {}
        if text.take(b'*') {
            self.argument(text.position())?;
        } else {
            text.number();
        }
        let precision = match text.take(b'.') {
            false => Precision::None,
            true if text.take(b'*') => Precision::Argument(self.argument(text.position())?),
            true => Precision::Fixed(text.number()),
        };
        let is_size = |c| matches!(c, b'h' | b'l' | b'L' | b'q' | b'j' | b'z' | b'Z' | b't' | b'w');
        let size = text.take_if(|c| is_size(c) && !is_registered(c));
        let is_doubled = size.is_some_and(|size| matches!(size, b'h' | b'l') && text.take(size));
        let width = match size {
            Some(b'w') => text.exact_width().filter(|_| has_exact_widths())?,
            Some(b'h') => {
                if is_doubled {
                    1
                } else {
                    2
                }
            }
            Some(_) => 8,
            None => 4,
        };
        let target = match (text.take_if(|c| !is_registered(c))?, size) {
            (b'%' | b'm', _) => return Some(()),
            (b'd' | b'i' | b'o' | b'u' | b'x' | b'X' | b'b' | b'B' | b'c' | b'C' | b'p', _) => {
                return self.argument(position).map(drop);
            }
            (letter, _) if is_floating(letter) && size != Some(b'w') => {
                let bit = 1 << self.argument(position)?;
                match (size, is_doubled) {
                    (Some(b'L' | b'q'), _) | (Some(b'l'), true) => self.long_doubles |= bit,
                    _ => self.doubles |= bit,
                }
                return Some(());
            }
            (b's', None) => Target::String,
            (b's', Some(b'l')) | (b'S', None) => Target::WideString,
            (b'n', _) => Target::Count(width),
            _ => return None,
        };
        let argument = self.argument(position)?;
        self.pointers.push(Pointer { argument, target, precision }).ok()
    }

    fn argument(&mut self, position: Option<usize>) -> Option<u8> {
        let index = position.unwrap_or(self.next);
        self.next += usize::from(position.is_none());
        (index < MAX_ARGUMENTS).then(|| {
            self.used |= 1 << index;
            index as u8
        })
    }

    /// Where an integer or pointer argument is kept, if the types of all before it are known.
    pub fn locate(&self, argument: u8, mut list: VaList) -> Option<*mut usize> {
        if self.used.trailing_ones() < argument.into() {
            return None;
        }
        for bit in (0..argument).map(|index| 1 << index) {
            if self.doubles & bit != 0 {
                list.skip_double();
            } else if self.long_doubles & bit != 0 {
                list.skip_long_double();
            } else {
                list.next_word();
            }
        }
        Some(list.next_word())
    }
}

#[cfg(test)]
mod tests {
    use super::Precision::{Argument, Fixed};
    use super::Target::{Count, String, WideString};
    use super::*;
    use core::ffi::CStr;
    use std::vec::Vec;

    fn pointers(format: &CStr) -> Vec<(u8, Target, Precision)> {
        let wide: Vec<u32> = format.to_bytes_with_nul().iter().map(|&c| c.into()).collect();
        let (mut of_narrow, mut of_wide) = (Conversions::default(), Conversions::default());
        // SAFETY: both are terminated.
        unsafe {
            of_narrow.read(format.as_ptr().cast::<u8>(), || true);
            of_wide.read(wide.as_ptr(), || true);
        }
        assert_eq!(of_narrow.pointers, of_wide.pointers);
        of_narrow.pointers.iter().map(|p| (p.argument, p.target, p.precision)).collect()
    }

    #[test]
    fn stars_take_arguments_and_percent_and_errno_take_none() {
        assert_eq!(
            pointers(c"%%s %m %-*.*s %05lld %.s %ls %hhn"),
            [
                (2, String, Argument(1)),
                (4, String, Fixed(0)),
                (5, WideString, Precision::None),
                (6, Count(1), Precision::None)
            ]
        );
    }

    #[test]
    fn binary_and_exact_widths_take_integers() {
        let counts = [(4, Count(2), Precision::None), (5, Count(8), Precision::None), (6, Count(1), Precision::None)];
        assert_eq!(pointers(c"%b %#llB %w32d %wf64x %w16n %wf16n %wf8n"), counts);
    }

    #[test]
    fn positions_name_arguments() {
        let expected = [(2, String, Argument(0)), (1, String, Fixed(12))];
        assert_eq!(pointers(c"%3$.*1$s %2$10.12s"), expected);
    }

    #[test]
    fn reading_ends_at_what_is_not_understood() {
        for format in [c"%s %Y %s", c"%s %Qf %s", c"%s %65$s", c"%s %", c"%s %.*", c"%s %l", c"%s %w7d %s"] {
            assert_eq!(pointers(format), [(0, String, Precision::None)], "{format:?}");
        }
    }
}
