//! One call into libc: its arguments, and the ways to carry it out.

use super::limit::UNLIMITED;
use super::scratch::Scratch;
use crate::sys::entry::Caller;
use crate::sys::symbols::Next;
use crate::sys::symbols::hook::Registers;
use crate::sys::symbols::variadic::VaList;
use crate::sys::symbols::version::Version;

/// The `unit` of the functions that take wide characters.
pub const WIDE: u8 = size_of::<libc::wchar_t>() as u8;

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
    pub version: Version,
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
        let mut call = Self { registers, caller, signature, is_reported: false, stand_ins: heapless::Vec::new() };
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

    /// An argument that counts characters, in bytes. A negative one stays negative, for the report.
    #[inline]
    pub(super) fn bytes_in(&self, index: usize) -> usize {
        (self.arg(index) as isize).saturating_mul(self.unit() as isize) as usize
    }

    pub(super) fn object_size_at(&self) -> Option<usize> {
        self.signature.object_size_at.map(usize::from)
    }

    /// The destination's size as the compiler knew it. libc aborts a call that exceeds it.
    #[inline]
    pub(super) fn object_size(&self) -> usize {
        self.object_size_at().map_or(UNLIMITED, |at| self.bytes_in(at))
    }

    /// Calls libc from here, for a check that needs the result.
    pub(super) fn invoke(&mut self) -> usize {
        type Function = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize, usize) -> usize;
        let [a, b, c, d, e, f] = self.args();
        // SAFETY: this is the word above the return address. Only `__recvfrom_chk` reads it.
        let seventh = unsafe { *(self.caller.stack_pointer() as *const usize) };
        // SAFETY: see `judge`.
        unsafe { core::mem::transmute::<usize, Function>(self.signature.next.known())(a, b, c, d, e, f, seventh) }
    }

    /// Keeps libc from holding scratch memory to the size of the object that it stands in for.
    pub(super) fn forget_object_size(&mut self) {
        if let Some(at) = self.object_size_at() {
            self.set_arg(at, UNLIMITED);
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
}
