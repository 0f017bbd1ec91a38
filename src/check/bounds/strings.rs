//! Functions that read a whole string, or copy one. Lengths are in bytes, for wide strings too.

use super::call::{Call, Outcome};
use super::limit::UNLIMITED;
use super::strings;
use super::verdicts;
use crate::check::block;
use crate::sys::bytes;
use heapward_wire::finding::Access;

/// The length of the string at `start`, or the whole characters in `limit` bytes if that is less.
///
/// # Safety
/// The bytes up to the terminator or the limit must be readable.
#[inline]
pub unsafe fn length_within(start: usize, limit: usize, unit: usize) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        match unit {
            1 => bytes::strnlen(start, limit),
            _ => bytes::wcsnlen(start, limit / size_of::<libc::wchar_t>()) * unit,
        }
    }
}

/// Judges a read of the string at `start` that stops after `limit` bytes. Gives its length, or
/// as the error, after a report, the length of its valid part.
pub(super) fn measure(call: &mut Call, start: usize, limit: usize, unit: usize) -> Result<usize, usize> {
    let room = verdicts::room_at(call, Access::Read, start, limit.min(1));
    // SAFETY: within the room, and no further than libc would look.
    let len = unsafe { length_within(start, limit.min(room), unit) };
    if limit <= room || len + unit <= room {
        return Ok(len);
    }
    report_unterminated(call, start, room, unit);
    measure_past_closed(start, len, limit, unit)
}

/// Goes on after the `len` valid bytes of a string, if it has run into memory that the program has closed.
#[cold]
fn measure_past_closed(start: usize, mut len: usize, limit: usize, unit: usize) -> Result<usize, usize> {
    verdicts::past_closed(start + len, unit).ok_or(len)?;
    let room = block::room(start).unwrap_or(UNLIMITED);
    while len + unit <= limit.min(room) {
        verdicts::past_closed(start + len, unit);
        // SAFETY: within the room, and no further than libc would look.
        if unsafe { length_within(start + len, unit, unit) } == 0 {
            return Ok(len);
        }
        len += unit;
    }
    if limit <= room { Ok(len) } else { Err(len) }
}

/// Reports a string that does not end in its `room`.
pub(super) fn report_unterminated(call: &mut Call, start: usize, room: usize, unit: usize) {
    // With no room at all the length means nothing, and zero says so.
    let len = if room == 0 { 0 } else { room - room % unit + unit };
    verdicts::report_access(call, Access::Read, start, len);
}

/// [`measure`] where the length is not wanted. Memory that we cannot judge is then not read, so a
/// null or wild pointer gets the answer that libc or the kernel gives it.
#[inline]
pub(super) fn reads_string(call: &mut Call, start: usize, limit: usize, unit: usize) -> Result<(), usize> {
    if limit <= verdicts::room_at(call, Access::Read, start, limit.min(1)) {
        return Ok(());
    }
    measure(call, start, limit, unit).map(drop)
}

/// Judges an argument that is read to its terminator, or for `limit` bytes.
pub(super) fn reads_argument(call: &mut Call, index: usize, limit: usize) {
    if let Err(valid) = reads_string(call, call.arg(index), limit, call.unit()) {
        call.terminate(index, valid);
    }
}

pub(super) fn valid_length(call: &mut Call, start: usize, limit: usize) -> usize {
    measure(call, start, limit, call.unit()).unwrap_or_else(|valid| valid)
}

/// Judges a write of `written` bytes after the `kept` bytes at `start`: `copied` bytes of argument
/// 1, of which `read` are read, and then zeros. After a report, it writes what fits.
#[inline]
pub(super) fn stores_string(call: &mut Call, start: usize, kept: usize, written: usize, copied: usize, read: usize) {
    let (to, from) = (start.wrapping_add(kept), call.arg(1));
    let room = verdicts::writes(call, start, kept + written);
    verdicts::copies_apart(call, to, from, read);
    if !call.is_reported {
        return;
    }
    let fits = room.saturating_sub(kept);
    let copied = copied.min(fits);
    // SAFETY: both ranges have been judged.
    unsafe {
        bytes::memmove(to, from, copied);
        bytes::fill(to + copied, 0, fits - copied);
    }
    if fits < written {
        verdicts::cut_string(call, start, room);
    }
}

/// `strlen`, `strdup` and others that read all of argument `AT`.
pub fn whole<const AT: usize>(call: &mut Call) -> Outcome {
    strings::reads_argument(call, AT, UNLIMITED);
    Outcome::Forward
}

/// `strnlen` and `strndup`.
pub fn limited(call: &mut Call) -> Outcome {
    strings::reads_argument(call, 0, call.bytes_in(1));
    Outcome::Forward
}

/// `strcpy`, or `stpcpy` if it `RETURNS_END`.
pub fn copy<const RETURNS_END: bool>(call: &mut Call) -> Outcome {
    store::<RETURNS_END>(call, 0, UNLIMITED, None)
}

/// `strncpy`, or `stpncpy` if it `RETURNS_END`. They write the whole length given.
pub fn copy_padded<const RETURNS_END: bool>(call: &mut Call) -> Outcome {
    let limit = call.bytes_in(2);
    store::<RETURNS_END>(call, 0, limit, Some(limit))
}

/// `strcat`, or `strncat` if `LIMITED`.
pub fn append<const LIMITED: bool>(call: &mut Call) -> Outcome {
    let limit = if LIMITED { call.bytes_in(2) } else { UNLIMITED };
    let kept = strings::valid_length(call, call.arg(0), UNLIMITED);
    store::<false>(call, kept, limit, None)
}

/// Judges a copy of up to `limit` bytes of the source to just after the `kept` bytes of the
/// destination, with a terminator or else `padded_to` a length.
fn store<const RETURNS_END: bool>(call: &mut Call, kept: usize, limit: usize, padded_to: Option<usize>) -> Outcome {
    let [start, from] = call.args();
    let len = strings::valid_length(call, from, limit);
    let read = limit.min(len + call.unit());
    let written = padded_to.unwrap_or(len + call.unit());
    strings::stores_string(call, start, kept, written, len, read);
    if !call.is_reported {
        return Outcome::Forward;
    }
    Outcome::Return(if RETURNS_END { start.wrapping_add(kept) + len } else { start })
}
