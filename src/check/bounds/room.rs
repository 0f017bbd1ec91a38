//! How many bytes a call may touch from an address on. This is on the path of every `memcpy`.
//!
//! The answers are lower bounds: less than a call needs only means that it gets a closer look.

use super::frames;
use crate::check;
use crate::sys::entry::Caller;

/// The room at an address of which we know nothing: a global, or the program's own mapping.
pub const UNLIMITED: usize = usize::MAX;

#[inline(always)]
pub fn readable(addr: usize, caller: Caller) -> usize {
    match check::room(addr) {
        Some(room) => room,
        // Reading across live frames is legitimate: collectors and coroutines do it.
        None if frames::may_be_dead(addr, caller) => 0,
        None => UNLIMITED,
    }
}

#[inline(always)]
pub fn writable(addr: usize, caller: Caller) -> usize {
    match check::room(addr) {
        Some(room) => room,
        None => frames::remembered_room(addr, caller),
    }
}
