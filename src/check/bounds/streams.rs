//! stdio's input and output.

use super::call::{Call, Outcome};
use super::frames;
use super::limit::UNLIMITED;
use super::scratch::{Scratch, input_size};
use super::strings;
use super::unwritten;
use super::verdicts;
use crate::sys::{bytes, thread};
use heapward_wire::finding::Access;

/// `puts` and `fputs`.
pub fn put_string(call: &mut Call) -> Outcome {
    let start = call.arg(0);
    if verdicts::room_at(call, Access::Read, start, 1) != UNLIMITED {
        match strings::measure(call, start, UNLIMITED, 1) {
            Ok(len) => _ = unwritten::sends(call, start, len),
            Err(valid) => call.terminate(0, valid),
        }
    }
    Outcome::Forward
}

/// `fwrite`.
pub fn write(call: &mut Call) -> Outcome {
    let [from, size, count] = call.args();
    // As libc multiplies them.
    let len = size.wrapping_mul(count);
    let valid = verdicts::reads(call, from, len);
    if valid == len {
        unwritten::sends(call, from, len);
        return Outcome::Forward;
    }
    let size_sent = input_size(len, valid);
    // SAFETY: that part has been judged.
    let Some(copy) = (unsafe { Scratch::copy_of(from, valid, size_sent) }) else {
        return Outcome::Return(0);
    };
    call.set_arg(0, copy.start);
    call.set_arg(2, size_sent / size);
    Outcome::Return(call.invoke())
}

/// `fread`, with the item size at `SIZE` and the count after it. It stores the bytes of a partial
/// item too, so a call that may not fit is made for single bytes.
pub fn read<const SIZE: usize>(call: &mut Call) -> Outcome {
    let (to, size, count) = (call.arg(0), call.arg(SIZE), call.arg(SIZE + 1));
    let len = size.wrapping_mul(count);
    let room = verdicts::room_at(call, Access::Write, to, len);
    if !verdicts::survives_fortification(call, to, len) || len <= room {
        return Outcome::Forward;
    }
    let accepted = input_size(len, room);
    let Some(input) = Scratch::new(accepted) else {
        return Outcome::Forward;
    };
    call.set_arg(0, input.start);
    call.set_arg(SIZE, 1);
    call.set_arg(SIZE + 1, accepted);
    call.forget_object_size();
    let stored = call.invoke();
    // SAFETY: libc has stored that many.
    unsafe { verdicts::deliver(call, to, input.start, stored) };
    Outcome::Return(if stored == len { count } else { stored / size })
}

/// `fgets`, with the length at `LIMIT` and the stream after it.
pub fn read_line<const LIMIT: usize>(call: &mut Call) -> Outcome {
    let limit = usize::try_from(call.arg(LIMIT) as i32).unwrap_or(0);
    if limit == 1 {
        // Only the terminator is stored.
        let to = call.arg(0);
        return if verdicts::writes(call, to, 1) == 0 { Outcome::Return(to) } else { Outcome::Forward };
    }
    take_line(call, call.arg(LIMIT + 1), limit, true)
}

/// `gets`.
pub fn read_unlimited_line(call: &mut Call) -> Outcome {
    unsafe extern "C" {
        static stdin: usize;
    }
    // SAFETY: libc's variable, read as `gets` reads it.
    take_line(call, unsafe { stdin }, UNLIMITED, false)
}

/// A line that may not fit is read a byte at a time: it can hold zero bytes, so libc's result
/// would not say how long it was.
fn take_line(call: &mut Call, stream: usize, limit: usize, keeps_newline: bool) -> Outcome {
    unsafe extern "C" {
        safe fn __chk_fail() -> !;
    }
    let to = call.arg(0);
    let room = verdicts::room_at(call, Access::Write, to, limit);
    if limit <= room && (limit <= call.object_size() || !frames::is_checked(to, call.caller)) {
        return Outcome::Forward;
    }
    let size = input_size(limit, room);
    let Some(line) = Scratch::new(size) else {
        return Outcome::Forward;
    };
    let (mut len, mut last) = (0, 0);
    while len + 1 < size && last != libc::EOF && last != b'\n'.into() {
        // SAFETY: the program's stream.
        last = unsafe { bytes::getc(stream) };
        if last != libc::EOF && (keeps_newline || last != b'\n'.into()) {
            // SAFETY: the loop's condition keeps it inside.
            unsafe { *((line.start + len) as *mut u8) = last as u8 };
            len += 1;
        }
    }
    // SAFETY: the program's stream.
    let has_failed = || unsafe { libc::feof(stream as _) } == 0 && thread::errno() != libc::EAGAIN;
    if last == libc::EOF && (len == 0 || has_failed()) {
        return Outcome::Return(0);
    }
    // SAFETY: the line, and a zero after it.
    unsafe { verdicts::deliver_string(call, to, line.start, len + 1) };
    if len >= call.object_size() && !call.is_reported {
        // This is what libc would have done.
        __chk_fail()
    }
    Outcome::Return(to)
}
