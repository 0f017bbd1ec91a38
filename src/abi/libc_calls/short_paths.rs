//! The calls that programs make most. Each proves in a few instructions that the call stays in
//! bounds, or leaves it to the full check.

use super::Wrapper;
use super::table as wrappers;
use crate::check::bounds::Outcome;
use crate::check::bounds::room::{UNLIMITED, readable, writable};
use crate::check::bounds::searches::FIRST_WINDOW;
use crate::sys::bytes;
use crate::sys::entry::Caller;
use crate::sys::symbols::hook::Registers;

impl Wrapper {
    #[inline(always)]
    fn forward(&self, a: usize, b: usize, c: usize) -> usize {
        type Function = unsafe extern "C" fn(usize, usize, usize) -> usize;
        // SAFETY: a short path is installed only after the look-up, for a function of this type.
        unsafe { core::mem::transmute::<usize, Function>(self.signature.next.known())(a, b, c) }
    }

    #[inline(always)]
    fn forward_if(&'static self, is_safe: bool, [a, b, c]: [usize; 3], caller: Caller) -> usize {
        if is_safe {
            self.forward(a, b, c)
        } else {
            in_doubt(a, b, c, caller, self)
        }
    }
}

/// Takes its arguments in the registers in which a short path has them.
#[cold]
#[inline(never)]
extern "C" fn in_doubt(
    a: usize,
    b: usize,
    c: usize,
    caller: Caller,
    wrapper: &'static Wrapper,
) -> usize {
    let mut registers = Registers::new([a, b, c, 0, 0, 0]);
    match wrapper.judge(&mut registers, caller) {
        Outcome::Forward => {
            let [a, b, c, ..] = registers.integers;
            wrapper.forward(a, b, c)
        }
        Outcome::Return(result) => result,
    }
}

#[inline(always)]
fn can_move(to: usize, from: usize, len: usize, caller: Caller) -> bool {
    len <= writable(to, caller) && len <= readable(from, caller)
}

#[inline(always)]
fn can_copy(to: usize, from: usize, len: usize, caller: Caller) -> bool {
    to.abs_diff(from) >= len && can_move(to, from, len, caller)
}

/// Whether the string is one that we cannot judge, or ends soon inside its block.
#[inline(always)]
fn ends_soon(start: usize, caller: Caller) -> bool {
    let room = readable(start, caller);
    let window = room.min(FIRST_WINDOW);
    // SAFETY: within the room.
    room == UNLIMITED || unsafe { bytes::strnlen(start, window) } < window
}

pub extern "C" fn memcpy(to: usize, from: usize, len: usize, caller: Caller) -> usize {
    wrappers::memcpy::WRAPPER.forward_if(can_copy(to, from, len, caller), [to, from, len], caller)
}

pub extern "C" fn memmove(to: usize, from: usize, len: usize, caller: Caller) -> usize {
    wrappers::memmove::WRAPPER.forward_if(can_move(to, from, len, caller), [to, from, len], caller)
}

pub extern "C" fn memset(to: usize, byte: usize, len: usize, caller: Caller) -> usize {
    wrappers::memset::WRAPPER.forward_if(len <= writable(to, caller), [to, byte, len], caller)
}

#[inline(always)]
fn compare(wrapper: &'static Wrapper, [left, right, len]: [usize; 3], caller: Caller) -> usize {
    let is_safe = len <= readable(left, caller) && len <= readable(right, caller);
    wrapper.forward_if(is_safe, [left, right, len], caller)
}

pub extern "C" fn memcmp(left: usize, right: usize, len: usize, caller: Caller) -> usize {
    compare(&wrappers::memcmp::WRAPPER, [left, right, len], caller)
}

pub extern "C" fn bcmp(left: usize, right: usize, len: usize, caller: Caller) -> usize {
    compare(&wrappers::bcmp::WRAPPER, [left, right, len], caller)
}

pub extern "C" fn strncmp(left: usize, right: usize, limit: usize, caller: Caller) -> usize {
    compare(&wrappers::strncmp::WRAPPER, [left, right, limit], caller)
}

pub extern "C" fn memchr(start: usize, byte: usize, len: usize, caller: Caller) -> usize {
    wrappers::memchr::WRAPPER.forward_if(len <= readable(start, caller), [start, byte, len], caller)
}

pub extern "C" fn strchr(start: usize, letter: usize, _: usize, caller: Caller) -> usize {
    wrappers::strchr::WRAPPER.forward_if(ends_soon(start, caller), [start, letter, 0], caller)
}

pub extern "C" fn strlen(start: usize, _: usize, _: usize, caller: Caller) -> usize {
    let wrapper = &wrappers::strlen::WRAPPER;
    let room = readable(start, caller);
    if room == UNLIMITED {
        return wrapper.forward(start, 0, 0);
    }
    // SAFETY: within the room.
    let len = unsafe { bytes::strnlen(start, room) };
    if len < room {
        len
    } else {
        in_doubt(start, 0, 0, caller, wrapper)
    }
}

pub extern "C" fn strcmp(left: usize, right: usize, _: usize, caller: Caller) -> usize {
    let wrapper = &wrappers::strcmp::WRAPPER;
    let room = readable(left, caller).min(readable(right, caller));
    if room == UNLIMITED {
        return wrapper.forward(left, right, 0);
    }
    // SAFETY: within both rooms.
    let order = unsafe { bytes::strncmp(left, right, room) };
    // SAFETY: the same bytes.
    if order != 0 || unsafe { bytes::strnlen(left, room) } < room {
        return order as usize;
    }
    in_doubt(left, right, 0, caller, wrapper)
}

pub extern "C" fn strcpy(to: usize, from: usize, _: usize, caller: Caller) -> usize {
    let room = readable(from, caller);
    // SAFETY: within the room, and no further than libc would look.
    let size = unsafe { bytes::strnlen(from, room) } + 1;
    if size <= room && size <= writable(to, caller) && to.abs_diff(from) >= size {
        // SAFETY: just judged.
        return unsafe { bytes::memcpy(to, from, size) };
    }
    in_doubt(to, from, 0, caller, &wrappers::strcpy::WRAPPER)
}
