//! One call into libc, and the judgement of what it touches.

use super::frames::{self, Limit};
use super::room::{self, UNLIMITED};
use super::scratch::Scratch;
use crate::check::{self, Block};
use crate::report::{self, Event, Finding};
use crate::stack;
use crate::sys::entry::Caller;
use crate::sys::symbols::Next;
use crate::sys::symbols::hook::Registers;
use crate::sys::symbols::variadic::VaList;
use crate::sys::{bytes, thread};
use heapward_wire::finding::{Access, Place, Problem};

pub type Check = fn(&mut Call) -> Outcome;

#[derive(Clone, Copy)]
pub enum Outcome {
    /// Let libc do it, with the arguments as they now are.
    Forward,
    Return(usize),
}

/// What the checks need to know of a wrapped function.
pub struct Signature {
    pub next: Next,
    /// Bytes in a character.
    pub unit: u8,
    /// In a `_chk` function, the argument in which the compiler passes the destination's size.
    pub object_size_at: Option<u8>,
}

/// A copy of a bad string, with a terminator, that has replaced it in the arguments.
struct StandIn {
    original: usize,
    copy: Scratch,
}

pub struct Call<'a> {
    registers: &'a mut Registers,
    pub(super) caller: Caller,
    signature: &'static Signature,
    /// A call gives one finding, however many of its arguments a wrong length spoils.
    pub(super) is_reported: bool,
    stand_ins: heapless::Vec<StandIn, 2>,
}

impl<'a> Call<'a> {
    /// Runs `check`.
    ///
    /// # Safety
    /// The program must be calling the function of `signature`, already looked up, with these
    /// arguments, and `check` must be meant for it. The checks trust memory that they cannot judge
    /// as far as libc would.
    #[inline]
    pub unsafe fn judge(
        signature: &'static Signature,
        check: Check,
        registers: &'a mut Registers,
        caller: Caller,
    ) -> Outcome {
        let mut call = Self {
            registers,
            caller,
            signature,
            is_reported: false,
            stand_ins: heapless::Vec::new(),
        };
        match check(&mut call) {
            Outcome::Forward if !call.stand_ins.is_empty() => call.finish_on_stand_ins(),
            outcome => outcome,
        }
    }

    #[cold]
    fn finish_on_stand_ins(&mut self) -> Outcome {
        let result = self.invoke();
        let translate = |StandIn { original, copy }: &StandIn| {
            let offset = result.wrapping_sub(copy.start);
            (offset < copy.len).then(|| original + offset)
        };
        Outcome::Return(self.stand_ins.iter().find_map(translate).unwrap_or(result))
    }

    #[inline]
    pub(super) fn args<const N: usize>(&self) -> [usize; N] {
        core::array::from_fn(|index| self.arg(index))
    }

    #[inline]
    pub(super) fn arg(&self, index: usize) -> usize {
        self.registers.integers[index]
    }

    pub(super) fn set_arg(&mut self, index: usize, value: usize) {
        self.registers.integers[index] = value;
    }

    pub(super) fn variadic_after(&mut self, named: usize) -> VaList {
        VaList::start(self.registers, named, self.caller)
    }

    pub(super) fn name(&self) -> &'static str {
        self.signature.next.name()
    }

    #[inline]
    pub(super) fn unit(&self) -> usize {
        self.signature.unit.into()
    }

    /// An argument that counts characters, in bytes.
    #[inline]
    pub(super) fn bytes_in(&self, index: usize) -> usize {
        self.arg(index).saturating_mul(self.unit())
    }

    pub(super) fn object_size_at(&self) -> Option<usize> {
        self.signature.object_size_at.map(usize::from)
    }

    /// The destination's size as the compiler knew it. libc aborts a call that exceeds it.
    #[inline]
    pub(super) fn object_size(&self) -> usize {
        self.object_size_at()
            .map_or(UNLIMITED, |at| self.bytes_in(at))
    }

    /// Calls libc from here, for a check that needs the result.
    pub(super) fn invoke(&mut self) -> usize {
        type Function =
            unsafe extern "C" fn(usize, usize, usize, usize, usize, usize, usize) -> usize;
        let [a, b, c, d, e, f] = self.args();
        // SAFETY: this is the word above the return address. Only `__recvfrom_chk` reads it.
        let seventh = unsafe { *(self.caller.stack_pointer() as *const usize) };
        // SAFETY: see `judge`.
        unsafe {
            core::mem::transmute::<usize, Function>(self.signature.next.known())(
                a, b, c, d, e, f, seventh,
            )
        }
    }

    /// The bytes that may be touched at `addr`, if fewer than `wanted`; else at least that many.
    #[inline]
    pub(super) fn room(&self, access: Access, addr: usize, wanted: usize) -> usize {
        let known = match access {
            Access::Write => room::writable(addr, self.caller),
            _ => room::readable(addr, self.caller),
        };
        if wanted <= known {
            return known;
        }
        check::room(addr).unwrap_or_else(|| match self.stack_limit(access, addr, wanted) {
            Limit::None => UNLIMITED,
            Limit::Frame(room) => room,
            Limit::Dead => 0,
        })
    }

    fn stack_limit(&self, access: Access, addr: usize, len: usize) -> Limit {
        match access {
            Access::Write => frames::write_limit(addr, len, self.caller),
            _ => frames::read_limit(addr, self.caller),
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
        if len > self.object_size()
            && frames::is_checked(addr, self.caller)
            && check::room(addr).is_none()
        {
            self.overruns_stack(addr, len, self.object_size());
        }
        self.touches(Access::Write, addr, len)
    }

    /// Judges the length given to a `_chk` input or formatting function, which libc holds against
    /// the object's size before it knows the result. False if libc is now to abort the program.
    pub(super) fn survives_fortification(&mut self, addr: usize, len: usize) -> bool {
        len <= self.object_size() || self.writes(addr, len) < len
    }

    /// Keeps libc from holding scratch memory to the size of the object that it stands in for.
    pub(super) fn forget_object_size(&mut self) {
        if let Some(at) = self.object_size_at() {
            self.set_arg(at, UNLIMITED);
        }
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
        let at = |place| Problem::BadAccess {
            access,
            address,
            len,
            place,
            call,
        };
        let finding = match block_meant(address, len) {
            Some(block) => block.finding(at(Place::Block)),
            None if check::room(address).is_some() => Finding::new(at(Place::FreeHeap)),
            None => match self.stack_limit(access, address, len) {
                Limit::Frame(room) => self.overruns_stack(address, len, room),
                Limit::Dead => Finding::new(at(Place::DeadStack)),
                Limit::None => return,
            },
        };
        self.report(finding);
    }

    /// The program cannot go on: only the frame's end is known, not the buffer's, so the write
    /// cannot be cut to a length that spares the other locals.
    #[cold]
    fn overruns_stack(&self, address: usize, len: usize, room: usize) -> ! {
        let call = self.name();
        let problem = Problem::StackOverrun {
            call,
            address,
            len,
            room,
        };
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
        let problem = Problem::Overlap {
            call,
            to,
            from,
            len,
        };
        let block = check::find(to);
        self.report(block.map_or(Finding::new(problem), |block| block.finding(problem)));
    }

    fn report(&mut self, finding: Finding) {
        if !core::mem::replace(&mut self.is_reported, true) {
            report::error(&detected_at(finding, self.caller));
        }
    }

    /// Replaces an argument with a copy of its `valid` bytes and a terminator.
    #[cold]
    pub(super) fn terminate(&mut self, index: usize, valid: usize) {
        let original = self.arg(index);
        // SAFETY: the caller has judged those bytes.
        let copy = unsafe { Scratch::copy_of(original, valid, valid + self.unit()) };
        if let Some(copy) = copy {
            let start = copy.start;
            if self.stand_ins.push(StandIn { original, copy }).is_ok() {
                self.set_arg(index, start);
            }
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

/// The block that a bad access was aimed at. One that starts between blocks and ends inside a live
/// one underflows that block, whichever is nearer to its start.
fn block_meant(addr: usize, len: usize) -> Option<Block> {
    let holds = |block: &Block, at: usize| at.wrapping_sub(block.start) < block.size;
    let first = check::find(addr);
    let is_past = |block: Block| addr > block.start + block.size;
    let last = addr.saturating_add(len - 1);
    let entered = || check::find(last).filter(|block| block.is_live() && holds(block, last));
    first.is_none_or(is_past).then(entered).flatten().or(first)
}

pub(super) fn detected_at(mut finding: Finding, caller: Caller) -> Finding {
    finding.detected = Some(Event {
        stack: stack::capture_once(caller),
        thread: thread::number(),
    });
    finding
}

/// `__stack_chk_fail`.
pub fn stack_smashed(call: &mut Call) -> Outcome {
    report::fatal(&detected_at(
        Finding::new(Problem::StackSmashed),
        call.caller,
    ))
}
