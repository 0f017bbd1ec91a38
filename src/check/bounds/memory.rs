//! `memcpy` and the other functions that are given a length.

use super::call::{Call, Outcome};
use super::frames;
use super::verdicts;
use crate::check::block;
use crate::stack::modules;
use crate::sys::{bytes, loader, options};
use heapward_wire::finding::Access;
use heapward_wire::system::is_system;

pub fn copy(call: &mut Call) -> Outcome {
    let [to, from] = call.args();
    transfer(call, to, from, Overlap::Forbidden, to)
}

pub fn copy_to_end(call: &mut Call) -> Outcome {
    let [to, from] = call.args();
    let end = to.wrapping_add(call.bytes_in(2));
    transfer(call, to, from, Overlap::Forbidden, end)
}

/// `memmove` has its destination first, and `bcopy` second.
pub fn shift<const TO: usize>(call: &mut Call) -> Outcome {
    let (to, from) = (call.arg(TO), call.arg(1 - TO));
    transfer(call, to, from, Overlap::Allowed, to)
}

#[derive(PartialEq)]
enum Overlap {
    Allowed,
    Forbidden,
}

fn transfer(call: &mut Call, to: usize, from: usize, overlap: Overlap, result: usize) -> Outcome {
    let len = call.bytes_in(2);
    if len > verdicts::room_at(call, Access::Write, to, len)
        && frames::is_checked(to, call.caller)
        && frames::is_saved_stack(from, len.min(verdicts::room_at(call, Access::Read, from, len)))
    {
        return Outcome::Forward;
    }
    let valid = verdicts::writes(call, to, len).min(verdicts::reads(call, from, len));
    if overlap == Overlap::Forbidden {
        verdicts::copies_apart(call, to, from, len);
    }
    if !call.is_reported {
        return Outcome::Forward;
    }
    // SAFETY: both ranges have been judged.
    unsafe { bytes::memmove(to, from, valid) };
    Outcome::Return(result)
}

/// `memccpy`.
pub fn copy_until(call: &mut Call) -> Outcome {
    let [to, from, letter, limit] = call.args();
    let valid = limit.min(verdicts::room_at(call, Access::Read, from, limit));
    // SAFETY: within the room, and no further than libc would look.
    let found = unsafe { bytes::memchr(from, letter as i32, valid) };
    let len = if found == 0 { valid } else { found + 1 - from };
    if found == 0 && valid < limit {
        verdicts::reads(call, from, valid + 1);
    }
    let fits = verdicts::writes(call, to, len);
    verdicts::copies_apart(call, to, from, len);
    // SAFETY: these bytes were just searched, and that many may be written.
    unsafe { bytes::memmove(to, from, fits) };
    Outcome::Return(if found == 0 { 0 } else { to + len })
}

pub fn fill(call: &mut Call) -> Outcome {
    let [to, value] = call.args();
    fill_with(call, to, value as i32, call.bytes_in(2))
}

pub fn zero(call: &mut Call) -> Outcome {
    let [to, len] = call.args();
    fill_with(call, to, 0, len)
}

fn fill_with(call: &mut Call, to: usize, value: i32, len: usize) -> Outcome {
    let valid = verdicts::writes(call, to, len);
    if valid == len {
        return Outcome::Forward;
    }
    // SAFETY: that part has been judged.
    unsafe {
        match call.unit() {
            1 => bytes::memset(to, value, valid),
            unit => bytes::wmemset(to, value, valid / unit),
        }
    };
    Outcome::Return(to)
}

/// `memcmp` may read all of its length, so the user's own calls are held to that, as by AddressSanitizer.
/// Others are judged up to the first difference, as by Valgrind: `memcmp(text, "prefix", 6)` on a shorter
/// string is common, and glibc gets away with it.
pub fn compare(call: &mut Call) -> Outcome {
    let ([left, right], len) = (call.args(), call.bytes_in(2));
    let rooms = [left, right].map(|side| verdicts::room_at(call, Access::Read, side, len));
    let valid = rooms[0].min(rooms[1]);
    if len <= valid {
        return Outcome::Forward;
    }
    call.set_arg(2, valid / call.unit());
    let order = call.invoke();
    let [short, other] = if rooms[0] == valid { [left, right] } else { [right, left] };
    let may_be_strcmp = || rooms[0].max(rooms[1]) >= len && may_stand_for_strcmp(call, short, valid, other, len);
    if order as i32 == 0 || is_held_to_length(call) && !may_be_strcmp() {
        verdicts::reads(call, short, len);
    }
    Outcome::Return(order)
}

fn is_held_to_length(call: &Call) -> bool {
    !options::get().valgrind && modules::path_at(call.caller.return_address()).is_some_and(|path| !is_system(path))
}

/// clang turns `strcmp(entry.name, "text") == 0` into this if the member's type has the length. That is
/// more than was allocated for a structure which ends with its string, as those from `scandir` do.
fn may_stand_for_strcmp(call: &Call, member: usize, room: usize, text: usize, len: usize) -> bool {
    let is_member = block::find(member).is_some_and(|block| block.start != member);
    let is_constant = loader::find(text).is_some();
    // SAFETY: within the room of one, and no further than libc may read in the other.
    let are_strings = || unsafe { bytes::strnlen(member, room) < room && bytes::strnlen(text, len) == len - 1 };
    call.name() == "bcmp" && is_member && is_constant && are_strings()
}

/// `memchr` may be given any length, if it finds its byte inside the block.
pub fn find(call: &mut Call) -> Outcome {
    let (start, len) = (call.arg(0), call.bytes_in(2));
    let room = verdicts::room_at(call, Access::Read, start, len);
    if len <= room {
        return Outcome::Forward;
    }
    call.set_arg(2, room / call.unit());
    let found = call.invoke();
    if found == 0 {
        verdicts::reads(call, start, len);
    }
    Outcome::Return(found)
}

/// `memrchr` starts at the end.
pub fn find_last(call: &mut Call) -> Outcome {
    let [start, _, len] = call.args();
    let valid = verdicts::reads(call, start, len);
    call.set_arg(2, valid);
    Outcome::Forward
}

/// `memmem`, which may skip ahead and so needs both ranges whole.
pub fn find_bytes(call: &mut Call) -> Outcome {
    for at in [0, 2] {
        let valid = verdicts::reads(call, call.arg(at), call.arg(at + 1));
        call.set_arg(at + 1, valid);
    }
    Outcome::Forward
}
