//! The exported copy, string and I/O functions.
//!
//! Each export is one jump through its wrapper. That leads to the general entry until the first
//! call after start-up, which points it to where it stays:
//!
//! ```text
//! checks off:    export → libc
//! most calls:    export → general entry → check → libc
//! hottest calls: export → short path → libc
//!                              └ in doubt → check → libc
//! ```

mod short_paths;
mod table;

use crate::check::bounds::{Call, Check, Outcome, Signature};
use crate::sys::entry::Caller;
use crate::sys::symbols::hook::{Exit, Registers, general_entry};
use crate::sys::{options, signal, symbols};
use crate::{check, report};
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr};

type Entry = unsafe extern "C" fn();

#[repr(C)]
struct Wrapper {
    /// Where the export jumps.
    target: AtomicPtr<()>,
    signature: Signature,
    check: Check,
    short_path: Option<Entry>,
}

static IS_STARTED: AtomicBool = AtomicBool::new(false);

/// Until this is called the mode is not known, and calls go through unchecked.
pub fn start() {
    IS_STARTED.store(true, Release);
}

general_entry!(enter => dispatch);

extern "C" fn dispatch(registers: &mut Registers, wrapper: &'static Wrapper, caller: Caller) -> Exit {
    let Some(target) = wrapper.signature.next.get() else { is_missing(wrapper) };
    let forward = Exit { result: 0, target };
    if !IS_STARTED.load(Acquire) {
        return forward;
    }
    if !(check::is_on() && options::get().bounds) {
        wrapper.target.store(target as *mut (), Release);
        return forward;
    }
    if let Some(short_path) = wrapper.short_path {
        wrapper.target.store(short_path as *mut (), Release);
    }
    match wrapper.judge(registers, caller) {
        Outcome::Forward => forward,
        Outcome::Return(result) => Exit { result, target: 0 },
    }
}

impl Wrapper {
    fn judge(&'static self, registers: &mut Registers, caller: Caller) -> Outcome {
        // The linker keeps the compiler's `memcpy` calls from coming here, but not every linker
        // can, and the panic runtime calls `write`.
        if symbols::is_our_code(caller.return_address()) {
            return Outcome::Forward;
        }
        // SAFETY: the table pairs each export with its check, and `dispatch` has looked it up.
        unsafe { Call::judge(&self.signature, self.check, registers, caller) }
    }
}

#[cold]
fn is_missing(wrapper: &Wrapper) -> ! {
    let name = wrapper.signature.next.name();
    report::notice(format_args!("the program calls {name}, which this libc does not have"));
    signal::abort()
}
