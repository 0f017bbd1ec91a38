//! Judges the ranges that a call touches, and reports those that are bad.

use super::call::{Call, Outcome};
use super::frames::{self, Limit};
use super::room::{self, UNLIMITED};
use super::trail;
use crate::check::{self, Block, faults};
use crate::report::{self, Event, Finding};
use crate::stack;
use crate::sys::entry::Caller;
use crate::sys::instruction::is_canonical;
use crate::sys::{bytes, loader, thread};
use heapward_wire::finding::{Access, Place, Problem};

impl Call<'_> {
    /// The bytes that may be touched at `addr`, if fewer than `wanted`; else at least that many.
    #[inline]
    pub(super) fn room(&self, access: Access, addr: usize, wanted: usize) -> usize {
        let known = room::look_up(access, addr, self.caller);
        if wanted <= known || !frames::is_watched(addr) {
            return known;
        }
        match self.stack_limit(access, addr, wanted) {
            Limit::None => UNLIMITED,
            Limit::Frame(room) => room,
            Limit::Dead => 0,
        }
    }

    fn stack_limit(&self, access: Access, addr: usize, len: usize) -> Limit {
        match access {
            Access::Write => frames::write_limit(addr, len, self.caller),
            _ => frames::read_limit(addr, len, self.caller),
        }
    }

    /// Judges a read, and says how many of its bytes are valid.
    #[inline]
    pub(super) fn reads(&mut self, addr: usize, len: usize) -> usize {
        self.touches(Access::Read, addr, len)
    }

    /// Judges a write, and says how many of its bytes may be made.
    #[inline]
    pub(super) fn writes(&mut self, addr: usize, len: usize) -> usize {
        if len > self.object_size() && frames::is_checked(addr, self.caller) {
            self.overruns_stack(addr, len, self.object_size());
        }
        self.touches(Access::Write, addr, len)
    }

    /// Judges the length given to a `_chk` input or formatting function, which libc holds against
    /// the object's size before it knows the result. False if libc is now to abort the program.
    pub(super) fn survives_fortification(&mut self, addr: usize, len: usize) -> bool {
        len <= self.object_size() || self.writes(addr, len) < len
    }

    #[inline]
    pub(super) fn touches(&mut self, access: Access, addr: usize, len: usize) -> usize {
        let room = self.room(access, addr, len);
        if len > room {
            self.report_access(access, addr, len);
        }
        len.min(room)
    }

    #[cold]
    pub(super) fn report_access(&mut self, access: Access, address: usize, len: usize) {
        let call = Some(self.name());
        let at = |place| Problem::BadAccess { access, address, len, place, call };
        let finding = match self.stack_limit(access, address, len) {
            Limit::Frame(room) => self.overruns_stack(address, len, room),
            Limit::Dead => Finding::new(at(Place::DeadStack)),
            Limit::None => match self.block_to_blame(address, len) {
                Some(block) => block.finding(at(Place::Block)),
                None => Finding::new(at(Place::FreeHeap)),
            },
        };
        self.report(finding);
    }

    fn block_to_blame(&self, address: usize, len: usize) -> Option<Block> {
        trail::blame(self.caller.return_address(), address..address.saturating_add(len), block_meant(address, len))
    }

    /// Judges a pointer that only the kernel will follow. Programs test that a bad one gets `EFAULT`, so
    /// it is reported only if it was read from our fill or poison.
    #[inline]
    pub(super) fn passes_to_kernel(&mut self, access: Access, address: usize, len: usize) {
        if !is_canonical(address)
            && let place @ (Place::Uninitialized | Place::Poison) = faults::place_of(address, None)
        {
            self.report(Finding::new(Problem::BadAccess { access, address, len, place, call: Some(self.name()) }));
        }
    }

    /// The program cannot go on: only the frame's end is known, not the buffer's, so the write
    /// cannot be cut to a length that spares the other locals.
    #[cold]
    fn overruns_stack(&self, address: usize, len: usize, room: usize) -> ! {
        let call = self.name();
        let problem = Problem::StackOverrun { call, address, len, room };
        report::fatal(&detected_at(Finding::new(problem), self.caller))
    }

    /// Judges a copy of `len` bytes. One onto itself passes: compilers emit it for self-assignment.
    #[inline]
    pub(super) fn copies_apart(&mut self, to: usize, from: usize, len: usize) {
        if to != from && to.abs_diff(from) < len {
            self.report_overlap(to, from, len);
        }
    }

    #[cold]
    fn report_overlap(&mut self, to: usize, from: usize, len: usize) {
        let call = self.name();
        // With no versions on our exports, a module that was linked to the `memcpy` of old comes here too.
        let is_old = |module: loader::Object| !module.names(b"GLIBC_2.14");
        if cfg!(symbol_versions) || call != "memcpy" || !loader::find(self.caller.return_address()).is_some_and(is_old)
        {
            self.report(about_block_at(to, Problem::Overlap { call, to, from, len }));
        }
    }

    /// The call then goes ahead, since it harms only its own output.
    #[cold]
    pub(super) fn warn_of_printing_over_input(&mut self, to: usize, len: usize) {
        if !core::mem::replace(&mut self.is_reported, true) {
            let problem = Problem::PrintsOverInput { call: self.name(), to, len };
            report::warning(&detected_at(about_block_at(to, problem), self.caller));
        }
    }

    fn report(&mut self, finding: Finding) {
        if !core::mem::replace(&mut self.is_reported, true) {
            report::error(&detected_at(finding, self.caller));
        }
    }

    /// Judges a write of the `len` bytes at `from` to `to`, and makes as much of it as fits.
    ///
    /// # Safety
    /// The bytes at `from` must be readable.
    pub(super) unsafe fn deliver(&mut self, to: usize, from: usize, len: usize) -> usize {
        let fits = self.writes(to, len);
        // SAFETY: the caller's promise, and the judgement just made.
        unsafe { bytes::memmove(to, from, fits) };
        fits
    }

    /// The same for a string and its terminator. One that is cut short is still terminated, or the
    /// next call to read it would give a second finding.
    ///
    /// # Safety
    /// As for `deliver`.
    pub(super) unsafe fn deliver_string(&mut self, to: usize, from: usize, len: usize) {
        // SAFETY: the caller's promise.
        let fits = unsafe { self.deliver(to, from, len) };
        self.cut_string(to, fits);
    }

    /// Puts a terminator at the end of `room` bytes that have been judged writable.
    pub(super) fn cut_string(&self, start: usize, room: usize) {
        if let Some(last) = (room / self.unit()).checked_sub(1) {
            // SAFETY: within those bytes.
            unsafe { bytes::fill(start + last * self.unit(), 0, self.unit()) };
        }
    }
}

fn about_block_at(addr: usize, problem: Problem) -> Finding {
    check::find(addr).map_or(Finding::new(problem), |block| block.finding(problem))
}

/// The block that a bad access was aimed at. One that starts between blocks and ends inside a live
/// one underflows that block, whichever is nearer to its start.
fn block_meant(addr: usize, len: usize) -> Option<Block> {
    let holds = |block: &Block, at: usize| at.wrapping_sub(block.start) < block.size;
    let first = check::find(addr);
    let is_past = |block: Block| addr > block.start + block.size;
    let last = addr.saturating_add(len.saturating_sub(1));
    let entered = || check::find(last).filter(|block| block.is_live() && holds(block, last));
    first.is_none_or(is_past).then(entered).flatten().or(first)
}

pub(super) fn detected_at(mut finding: Finding, caller: Caller) -> Finding {
    finding.detected = Some(Event { stack: stack::capture(caller), thread: thread::number() });
    finding
}

/// `__stack_chk_fail`.
pub fn stack_smashed(call: &mut Call) -> Outcome {
    report::fatal(&detected_at(Finding::new(Problem::StackSmashed), call.caller))
}
