//! The state of one wrapped function, and the general entry that all of them share.

use super::substitutes;
use crate::check::bounds::{Call, Check, Outcome, Signature, UNLIMITED};
use crate::sys::entry::Caller;
use crate::sys::symbols::hook::{Exit, Registers, general_entry};
use crate::sys::{options, signal, symbols};
use crate::{check, report};
use core::ptr::null_mut;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr};

/// A fortified call comes here only if its length is within its object's size, so that size can be
/// replaced with one that is sure to pass.
const OBJECT_SIZE: usize = UNLIMITED;

type Entry = unsafe extern "C" fn();

/// It starts with no pointer in it: that would cost a relocation in every process, and an IFUNC
/// resolver can call an export before the loader has made it.
#[repr(C)]
pub struct Wrapper {
    /// Where the export jumps, if not to the general entry.
    target: AtomicPtr<()>,
    signature: Signature,
    /// The `Check`, from the first checked call on.
    check: AtomicPtr<()>,
}

pub struct Routines {
    pub check: Check,
    pub short_path: Option<Entry>,
}

static IS_STARTED: AtomicBool = AtomicBool::new(false);

/// Until this is called the mode is not known, and calls go through unchecked.
pub fn start() {
    IS_STARTED.store(true, Release);
}

general_entry!(pub enter => dispatch);

#[expect(improper_ctypes_definitions, reason = "assembly only passes the address of `routines` on")]
extern "C" fn dispatch(
    registers: &mut Registers,
    wrapper: &'static Wrapper,
    caller: Caller,
    routines: fn() -> Routines,
) -> Exit {
    let Signature { next, version, .. } = &wrapper.signature;
    let Some(target) = next.get_version(*version, || substitutes::named(next.name())) else { is_missing(wrapper) };
    let forward = Exit { result: 0, target };
    if wrapper.check.load(Relaxed).is_null() {
        if !IS_STARTED.load(Acquire) {
            return forward;
        }
        if !(check::is_on() && options::get().bounds) {
            wrapper.target.store(target as *mut (), Release);
            return forward;
        }
        wrapper.install(routines());
    }
    match wrapper.judge(registers, caller) {
        Outcome::Forward => forward,
        Outcome::Return(result) => Exit { result, target: 0 },
    }
}

impl Wrapper {
    pub const fn new(signature: Signature) -> Self {
        Self { target: AtomicPtr::new(null_mut()), signature, check: AtomicPtr::new(null_mut()) }
    }

    fn install(&self, Routines { check, short_path }: Routines) {
        self.check.store(check as *mut (), Relaxed);
        if let Some(short_path) = short_path {
            self.target.store(short_path as *mut (), Release);
        }
    }

    /// For a short path.
    #[inline(always)]
    pub fn forward(&self, a: usize, b: usize, c: usize) -> usize {
        type Function = unsafe extern "C" fn(usize, usize, usize, usize) -> usize;
        // SAFETY: a short path is installed only after the look-up, for a function that takes no
        // more than these.
        unsafe { core::mem::transmute::<usize, Function>(self.signature.next.known())(a, b, c, OBJECT_SIZE) }
    }

    fn judge(&'static self, registers: &mut Registers, caller: Caller) -> Outcome {
        // The linker keeps the compiler's `memcpy` calls from coming here, but not every linker
        // can, and the panic runtime calls `write`.
        if symbols::is_our_code(caller.return_address()) {
            return Outcome::Forward;
        }
        // SAFETY: `install` comes before any call of this, and before any short path.
        let check = unsafe { core::mem::transmute::<*mut (), Check>(self.check.load(Relaxed)) };
        // SAFETY: the table pairs each export with its check, and `dispatch` has looked it up.
        unsafe { Call::judge(&self.signature, check, registers, caller) }
    }
}

/// Takes its arguments in the registers in which a short path has them.
#[cold]
#[inline(never)]
pub extern "C" fn in_doubt(a: usize, b: usize, c: usize, caller: Caller, wrapper: &'static Wrapper) -> usize {
    let mut registers = Registers::new([a, b, c, OBJECT_SIZE, 0, 0]);
    match wrapper.judge(&mut registers, caller) {
        Outcome::Forward => {
            let [a, b, c, ..] = registers.integers;
            wrapper.forward(a, b, c)
        }
        Outcome::Return(result) => result,
    }
}

#[cold]
fn is_missing(wrapper: &Wrapper) -> ! {
    let name = wrapper.signature.next.name();
    report::notice(format_args!("the program calls {name}, which this libc does not have"));
    signal::abort()
}
