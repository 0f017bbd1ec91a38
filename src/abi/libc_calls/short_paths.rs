//! The calls that programs make most. Each proves in a few instructions that the call stays in
//! bounds, or leaves it to the full check.

use super::define::{self, EXACT, LIMITED, RETURNS_START, wrappers};
use super::wrapper::in_doubt;
use crate::check::bounds::searches::{self, FIRST_WINDOW};
use crate::check::bounds::{UNLIMITED, memory, room, strings};
use crate::sys::bytes;
use crate::sys::entry::Caller;
use heapward_wire::finding::Access;

wrappers! {
    unit = 1, version = (default "GLIBC_2.14");
    memcpy(short): memory::copy;
}

wrappers! {
    unit = 1, version = ();

    __memcpy_chk[3](short fortified): memory::copy;
    memmove(short), __memmove_chk[3](short fortified): memory::shift::<0>;
    memset(short), __memset_chk[3](short fortified): memory::fill;
    memcmp(short), bcmp(short): memory::compare;
    memchr(short): memory::find;
    strlen(short): strings::whole::<0>;
    strcpy(short): strings::copy::<RETURNS_START>;
    strcmp(short): searches::compare::<{ define::UNLIMITED }, EXACT>;
    strncmp(short): searches::compare::<LIMITED, EXACT>;
    strchr(short): searches::letter;
}

#[inline(always)]
fn readable(addr: usize, caller: Caller) -> usize {
    room::at_least(Access::Read, addr, caller)
}

#[inline(always)]
fn writable(addr: usize, caller: Caller) -> usize {
    room::at_least(Access::Write, addr, caller)
}

/// The room for the write is given, because finding it on the stack takes many registers.
#[inline(always)]
fn can_move(_: usize, from: usize, len: usize, room: usize, caller: Caller) -> bool {
    len <= room && len <= readable(from, caller)
}

#[inline(always)]
fn can_copy(to: usize, from: usize, len: usize, room: usize, caller: Caller) -> bool {
    can_move(to, from, len, room, caller) && to.abs_diff(from) >= len
}

/// Whether the string is one that we cannot judge, or ends soon inside its block.
#[inline(always)]
fn ends_soon(start: usize, _: usize, _: usize, caller: Caller) -> bool {
    let room = readable(start, caller);
    let window = room.min(FIRST_WINDOW);
    // SAFETY: within the room.
    room == UNLIMITED || unsafe { bytes::strnlen(start, window) } < window
}

#[inline(always)]
fn can_fill(_: usize, _: usize, len: usize, room: usize, _: Caller) -> bool {
    len <= room
}

#[inline(always)]
fn can_search(start: usize, _: usize, len: usize, caller: Caller) -> bool {
    len <= readable(start, caller)
}

#[inline(always)]
fn can_compare(left: usize, right: usize, len: usize, caller: Caller) -> bool {
    len <= readable(left, caller) && len <= readable(right, caller)
}

/// Defines short paths that go on to libc if their test passes.
macro_rules! forward_if {
    ($($($name:ident),+: $test:path;)*) => {$($(
        pub extern "C" fn $name(a: usize, b: usize, c: usize, caller: Caller) -> usize {
            let wrapper = &$name::WRAPPER;
            let is_safe = $test(a, b, c, caller);
            if is_safe { wrapper.forward(a, b, c) } else { in_doubt(a, b, c, caller, wrapper) }
        }
    )+)*};
}

/// The same for calls that write through their first argument.
macro_rules! write_if {
    ($($($name:ident),+: $test:path;)*) => {$($(
        pub extern "C" fn $name(to: usize, b: usize, len: usize, caller: Caller) -> usize {
            #[inline(always)]
            fn with_room(to: usize, b: usize, len: usize, room: usize, caller: Caller) -> usize {
                let wrapper = &$name::WRAPPER;
                let is_safe = $test(to, b, len, room, caller);
                if is_safe { wrapper.forward(to, b, len) } else { in_doubt(to, b, len, caller, wrapper) }
            }
            #[inline(never)]
            extern "C" fn near_frames(to: usize, b: usize, len: usize, caller: Caller) -> usize {
                with_room(to, b, len, writable(to, caller), caller)
            }
            if room::is_near_frames(to, caller) {
                return near_frames(to, b, len, caller);
            }
            with_room(to, b, len, room::at_least_elsewhere(to), caller)
        }
    )+)*};
}

write_if! {
    memcpy, __memcpy_chk: can_copy;
    memmove, __memmove_chk: can_move;
    memset, __memset_chk: can_fill;
}

/// Until glibc 2.14 it allowed overlap. Binaries that are built to run anywhere still call it.
mod old {
    use super::*;

    wrappers! {
        unit = 1, version = (hidden "GLIBC_2.2.5");
        memcpy(short): memory::shift::<0>;
    }

    write_if! {
        memcpy: can_move;
    }
}

forward_if! {
    strncmp: can_compare;
    memchr: can_search;
    strchr: ends_soon;
}

/// Defines short paths that compare a few bytes themselves.
macro_rules! compare_if_safe {
    ($($name:ident),+) => {$(
        pub extern "C" fn $name(left: usize, right: usize, len: usize, caller: Caller) -> usize {
            let wrapper = &$name::WRAPPER;
            if !can_compare(left, right, len, caller) {
                in_doubt(left, right, len, caller, wrapper)
            } else if bytes::masked_load_may_stall(left, right, len) {
                // SAFETY: just judged.
                unsafe { bytes::compare_bytewise(left, right, len) as usize }
            } else {
                wrapper.forward(left, right, len)
            }
        }
    )+};
}

compare_if_safe!(memcmp, bcmp);

pub extern "C" fn strlen(start: usize, _: usize, _: usize, caller: Caller) -> usize {
    let wrapper = &strlen::WRAPPER;
    let room = readable(start, caller);
    if room == UNLIMITED {
        return wrapper.forward(start, 0, 0);
    }
    // SAFETY: within the room.
    let len = unsafe { bytes::strnlen(start, room) };
    if len < room { len } else { in_doubt(start, 0, 0, caller, wrapper) }
}

pub extern "C" fn strcmp(left: usize, right: usize, _: usize, caller: Caller) -> usize {
    let wrapper = &strcmp::WRAPPER;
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
    in_doubt(to, from, 0, caller, &strcpy::WRAPPER)
}
