//! The calls through which a program could see our fault handler, or get in its way. In `fast`
//! mode there is none, and they all go straight to libc.

mod actions;
mod masks;

use crate::check::faults::alternate_stack;
use crate::sys::signal::SignalSet;
use crate::sys::symbols::Next;
use core::ffi::c_int;
use libc::{sigset_t, stack_t};

/// libc's version of a function.
///
/// # Safety
/// `Function` must be its type.
unsafe fn next<Function: Copy>(symbol: &Next) -> Function {
    let address = symbol.get().expect("glibc defines the signal functions");
    // SAFETY: the caller's promise.
    unsafe { core::mem::transmute_copy(&address) }
}

/// The kernel's set is the first word of libc's, and the rest is unused.
fn kernel_set(set: &mut sigset_t) -> &mut SignalSet {
    // SAFETY: see above.
    unsafe { &mut *core::ptr::from_mut(set).cast() }
}

/// Hides our signal stack, so that a runtime which looks first installs its own.
#[unsafe(no_mangle)]
unsafe extern "C" fn sigaltstack(new: *const stack_t, old: *mut stack_t) -> c_int {
    static NEXT: Next = Next::new(c"sigaltstack");
    type Sigaltstack = unsafe extern "C" fn(*const stack_t, *mut stack_t) -> c_int;
    // SAFETY: the program's own call; if it succeeds, `old` is null or was just written.
    unsafe {
        let result = next::<Sigaltstack>(&NEXT)(new, old);
        if result == 0 && old.as_ref().is_some_and(alternate_stack::is_ours) {
            old.write(stack_t { ss_sp: core::ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: 0 });
        }
        result
    }
}
