//! Judges the ranges that a call touches, and reports those that are bad.

use super::call::{Call, Outcome};
use super::limit::{Limit, UNLIMITED};
use super::{frames, room, runaway_loop};
use crate::check::block::{self, Block};
use crate::check::place::place_of;
use crate::check::{annotations, excused, hang};
use crate::report::{self, Event, Finding};
use crate::stack;
use crate::sys::entry::Caller;
use crate::sys::instruction::is_canonical;
use crate::sys::{bytes, loader, thread};
use heapward_wire::finding::{Access, Place, Problem};

/// The bytes that may be touched at `addr`, if fewer than `wanted`; else at least that many.
#[inline]
pub(super) fn room_at(call: &Call, access: Access, addr: usize, wanted: usize) -> usize {
    let known = room::look_up(access, addr, wanted, call.caller);
    if wanted <= known || !frames::is_watched(addr) {
        return known;
    }
    match stack_limit(call, access, addr, wanted) {
        Limit::None => UNLIMITED,
        Limit::Frame(room) => room,
        Limit::Dead => 0,
    }
}

fn stack_limit(call: &Call, access: Access, addr: usize, len: usize) -> Limit {
    match access {
        Access::Write => frames::write_limit(addr, len, call.caller),
        _ => frames::read_limit(addr, len, call.caller),
    }
}

/// Judges a read, and says how many of its bytes are valid.
#[inline]
pub(super) fn reads(call: &mut Call, addr: usize, len: usize) -> usize {
    touches(call, Access::Read, addr, len)
}

/// Judges a write, and says how many of its bytes may be made.
#[inline]
pub(super) fn writes(call: &mut Call, addr: usize, len: usize) -> usize {
    if len > call.object_size() && frames::is_checked(addr, call.caller) {
        overruns_stack(call, addr, len, call.object_size());
    }
    touches(call, Access::Write, addr, len)
}

/// Judges the length given to a `_chk` input or formatting function, which libc holds against
/// the object's size before it knows the result. False if libc is now to abort the program.
pub(super) fn survives_fortification(call: &mut Call, addr: usize, len: usize) -> bool {
    len <= call.object_size() || writes(call, addr, len) < len
}

#[inline]
pub(super) fn touches(call: &mut Call, access: Access, addr: usize, len: usize) -> usize {
    let room = room_at(call, access, addr, len);
    if len <= room {
        return len;
    }
    report_access(call, access, addr, len);
    past_closed(addr, len).unwrap_or(room)
}

/// After a report, a call goes on through memory that the program has closed, and finds its real
/// contents. If the range has such memory, this says how many of its bytes are valid after all.
#[cold]
pub(super) fn past_closed(addr: usize, len: usize) -> Option<usize> {
    annotations::first_closed(addr, len)?;
    let valid = block::room(addr).unwrap_or(UNLIMITED).min(len);
    annotations::expose(annotations::span(addr, valid));
    Some(valid)
}

#[cold]
pub(super) fn report_access(call: &mut Call, access: Access, address: usize, len: usize) {
    let name = Some(call.name());
    let at = |place| Problem::BadAccess { access, address, len, place, call: name };
    if let Some(first) = annotations::first_closed(address, len) {
        return report(call, annotations::explain((address, len), first, call.caller.return_address(), at));
    }
    let finding = match stack_limit(call, access, address, len) {
        Limit::Frame(room) => overruns_stack(call, address, len, room),
        Limit::Dead => Finding::new(at(Place::DeadStack)),
        Limit::None => match block_to_blame(call, address, len) {
            Some(block) => block.finding(at(Place::Block)),
            None => Finding::new(at(Place::FreeHeap)),
        },
    };
    report(call, finding);
    if access == Access::Read {
        hang::watch(None);
    }
}

fn block_to_blame(call: &Call, address: usize, len: usize) -> Option<Block> {
    runaway_loop::blame(call.caller.return_address(), address..address.saturating_add(len), block_meant(address, len))
}

/// Judges a pointer that only the kernel will follow. Programs test that a bad one gets `EFAULT`, so
/// it is reported only if it was read from our fill or poison.
#[inline]
pub(super) fn passes_to_kernel(call: &mut Call, access: Access, address: usize, len: usize) {
    if !is_canonical(address)
        && let place @ (Place::Uninitialized | Place::Poison) = place_of(address, None)
        && !(place == Place::Poison && excused::has_read_paint())
    {
        report(call, Finding::new(Problem::BadAccess { access, address, len, place, call: Some(call.name()) }));
    }
}

/// The program cannot go on: only the frame's end is known, not the buffer's, so the write
/// cannot be cut to a length that spares the other locals.
#[cold]
fn overruns_stack(call: &Call, address: usize, len: usize, room: usize) -> ! {
    let name = call.name();
    let problem = Problem::StackOverrun { call: name, address, len, room };
    report::fatal(&detected_at(Finding::new(problem), call.caller))
}

/// Judges a copy of `len` bytes. One onto itself passes: compilers emit it for call-assignment.
#[inline]
pub(super) fn copies_apart(call: &mut Call, to: usize, from: usize, len: usize) {
    if to != from && to.abs_diff(from) < len {
        report_overlap(call, to, from, len);
    }
}

#[cold]
fn report_overlap(call: &mut Call, to: usize, from: usize, len: usize) {
    let name = call.name();
    // With no versions on our exports, a module that was linked to the `memcpy` of old comes here too.
    let is_old = |module: loader::Object| !module.names(b"GLIBC_2.14");
    if cfg!(symbol_versions) || name != "memcpy" || !loader::find(call.caller.return_address()).is_some_and(is_old) {
        report(call, about_block_at(to, Problem::Overlap { call: name, to, from, len }));
    }
}

/// The call then goes ahead, since it harms only its own output.
#[cold]
pub(super) fn warn_of_printing_over_input(call: &mut Call, to: usize, len: usize) {
    if !core::mem::replace(&mut call.is_reported, true) {
        let problem = Problem::PrintsOverInput { call: call.name(), to, len };
        report::warning(&detected_at(about_block_at(to, problem), call.caller));
    }
}

fn report(call: &mut Call, finding: Finding) {
    if !core::mem::replace(&mut call.is_reported, true) {
        report::error(&detected_at(finding, call.caller));
    }
}

/// Judges a write of the `len` bytes at `from` to `to`, and makes as much of it as fits.
///
/// # Safety
/// The bytes at `from` must be readable.
pub(super) unsafe fn deliver(call: &mut Call, to: usize, from: usize, len: usize) -> usize {
    let fits = writes(call, to, len);
    // SAFETY: the caller's promise, and the judgement just made.
    unsafe { bytes::memmove(to, from, fits) };
    fits
}

/// The same for a string and its terminator. One that is cut short is still terminated, or the
/// next call to read it would give a second finding.
///
/// # Safety
/// As for `deliver`.
pub(super) unsafe fn deliver_string(call: &mut Call, to: usize, from: usize, len: usize) {
    // SAFETY: the caller's promise.
    let fits = unsafe { deliver(call, to, from, len) };
    cut_string(call, to, fits);
}

/// Puts a terminator at the end of `room` bytes that have been judged writable.
pub(super) fn cut_string(call: &Call, start: usize, room: usize) {
    if let Some(last) = (room / call.unit()).checked_sub(1) {
        // SAFETY: within those bytes.
        unsafe { bytes::fill(start + last * call.unit(), 0, call.unit()) };
    }
}

fn about_block_at(addr: usize, problem: Problem) -> Finding {
    block::find(addr).map_or(Finding::new(problem), |block| block.finding(problem))
}

/// The block that a bad access was aimed at. One that starts between blocks and ends inside a live
/// one underflows that block, whichever is nearer to its start.
fn block_meant(addr: usize, len: usize) -> Option<Block> {
    let holds = |block: &Block, at: usize| at.wrapping_sub(block.start) < block.size;
    let first = block::find(addr);
    let is_past = |block: Block| addr > block.start + block.size;
    let last = addr.saturating_add(len.saturating_sub(1));
    let entered = || block::find(last).filter(|block| block.is_live() && holds(block, last));
    // Memory that has never held a block was not freed, so the access has run out of the one before.
    let behind = (1..=block::REAR_CANARY / 16).filter_map(|units| block::find(addr.wrapping_sub(16 * units)));
    let overrun = || behind.take(1).find(|block| block.is_live() && addr >= block.end());
    first.is_none_or(is_past).then(entered).flatten().or(first).or_else(overrun)
}

pub(super) fn detected_at(mut finding: Finding, caller: Caller) -> Finding {
    finding.detected = Some(Event { stack: stack::capture(caller), thread: thread::number() });
    finding
}

/// `__stack_chk_fail`.
pub fn stack_smashed(call: &mut Call) -> Outcome {
    report::fatal(&detected_at(Finding::new(Problem::StackSmashed), call.caller))
}
