//! Functions that stop part of the way through a string. The string need not be terminated if they
//! stop inside its block, and a check must not cost the string's length: a parser calls `strchr`
//! on what is left of a large buffer once for each line.

use super::call::{Call, Outcome};
use super::limit::UNLIMITED;
use super::strings::{self, length_within};
use super::verdicts;
use crate::sys::bytes;
use heapward_wire::finding::Access;

/// Most strings end within this many bytes, which takes libc a few instructions to find out.
pub const FIRST_WINDOW: usize = 256;

enum Stop<T> {
    /// At a terminator in the block, or in memory that we cannot judge: libc may go ahead.
    Safely,
    Found(T),
}

/// Follows a search through argument 0 in growing windows. `search` looks at so many bytes of it,
/// none of them a terminator.
fn follow<T>(call: &mut Call, search: impl Fn(usize, usize) -> Option<T>) -> Stop<T> {
    let (start, unit) = (call.arg(0), call.unit());
    let room = verdicts::room_at(call, Access::Read, start, 1);
    if room == UNLIMITED {
        return Stop::Safely;
    }
    let mut window = FIRST_WINDOW.min(room);
    loop {
        // SAFETY: within the room.
        let len = unsafe { length_within(start, window, unit) };
        if len + unit <= window {
            break;
        }
        if let Some(found) = search(start, len) {
            return Stop::Found(found);
        }
        if window == room {
            strings::report_unterminated(call, start, room, unit);
            call.terminate(0, len);
            break;
        }
        window = room.min(window * 4);
    }
    Stop::Safely
}

/// libc's own searches may look ahead of a match, so one that we have found is returned from here.
fn answer(stop: Stop<usize>) -> Outcome {
    match stop {
        Stop::Safely => Outcome::Forward,
        Stop::Found(result) => Outcome::Return(result),
    }
}

fn nonzero(address: usize) -> Option<usize> {
    (address != 0).then_some(address)
}

/// `strchr` and `strchrnul`.
pub fn letter(call: &mut Call) -> Outcome {
    let (letter, unit) = (call.arg(1) as i32, call.unit());
    answer(follow(call, |start, len| {
        // SAFETY: `follow` has judged these bytes.
        nonzero(unsafe {
            match unit {
                1 => bytes::memchr(start, letter, len),
                _ => bytes::wmemchr(start, letter, len / unit),
            }
        })
    }))
}

/// `rawmemchr`, which passes terminators.
pub fn raw_letter(call: &mut Call) -> Outcome {
    let [start, letter] = call.args();
    let room = verdicts::room_at(call, Access::Read, start, 1);
    if room == UNLIMITED {
        return Outcome::Forward;
    }
    // SAFETY: within the room.
    let found = nonzero(unsafe { bytes::memchr(start, letter as i32, room) });
    Outcome::Return(found.unwrap_or_else(|| start + verdicts::reads(call, start, room + 1)))
}

/// `strstr`.
pub fn substring(call: &mut Call) -> Outcome {
    strings::reads_argument(call, 1, UNLIMITED);
    let needle = call.arg(1);
    answer(follow(call, |start, len| {
        // SAFETY: both have been judged.
        nonzero(unsafe { bytes::memmem(start, len, needle, bytes::strlen(needle)) })
    }))
}

/// `strcspn` if it stops at the first letter that is `IN_SET`, else `strspn`.
pub fn span<const IN_SET: bool>(call: &mut Call) -> Outcome {
    answer(follow_set(call, IN_SET))
}

/// `strpbrk`.
pub fn any_of(call: &mut Call) -> Outcome {
    answer(match follow_set(call, true) {
        Stop::Found(offset) => Stop::Found(call.arg(0) + offset),
        stop => stop,
    })
}

fn follow_set(call: &mut Call, stops_in_set: bool) -> Stop<usize> {
    strings::reads_argument(call, 1, UNLIMITED);
    let set = call.arg(1);
    follow(call, |start, len| {
        // SAFETY: both have been judged.
        let (text, set) = unsafe { (text_at(start, len), text_at(set, bytes::strlen(set))) };
        let mut is_member = [false; 256];
        for &letter in set {
            is_member[usize::from(letter)] = true;
        }
        text.iter().position(|&letter| is_member[usize::from(letter)] == stops_in_set)
    })
}

/// # Safety
/// The bytes must be readable for as long as the slice is used.
unsafe fn text_at<'a>(start: usize, len: usize) -> &'a [u8] {
    // SAFETY: the caller's promise.
    unsafe { core::slice::from_raw_parts(start as *const u8, len) }
}

/// `strcmp`, `strncmp` if `LIMITED`, and their forms that `IGNORE_CASE`.
pub fn compare<const LIMITED: bool, const IGNORE_CASE: bool>(call: &mut Call) -> Outcome {
    let ([left, right], unit) = (call.args(), call.unit());
    let limit = if LIMITED { call.bytes_in(2) } else { UNLIMITED };
    let rooms = [left, right].map(|side| verdicts::room_at(call, Access::Read, side, limit.min(1)));
    let valid = rooms[0].min(rooms[1]);
    if limit <= valid {
        return Outcome::Forward;
    }
    // SAFETY: within both rooms.
    let order = unsafe {
        match unit {
            1 if IGNORE_CASE => bytes::strncasecmp(left, right, valid),
            1 => bytes::strncmp(left, right, valid),
            _ => bytes::wcsncmp(left, right, valid / unit),
        }
    };
    // SAFETY: the same bytes.
    if order != 0 || unsafe { length_within(left, valid, unit) } + unit <= valid {
        return Outcome::Return(order as usize);
    }
    let short = usize::from(rooms[0] != valid);
    strings::report_unterminated(call, call.arg(short), valid, unit);
    call.terminate(short, valid - valid % unit);
    strings::reads_argument(call, 1 - short, limit);
    Outcome::Forward
}
