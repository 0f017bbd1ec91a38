//! The calls through which a program could see our fault handler, or get in its way. In `fast`
//! mode there is none, and they all go straight to libc.
//!
//! - [`actions`]: `sigaction` and its older kin
//! - [`masks`]: `sigprocmask` and `pthread_sigmask`

mod actions;
mod masks;

use crate::check::faults::{alternate_stack, disposition};
use crate::sys::context::reserved;
use crate::sys::signal::{self, Action, SignalSet, is_readable};
use crate::sys::symbols::Next;
use core::ffi::c_int;
use libc::stack_t;

#[unsafe(no_mangle)]
unsafe extern "C" fn sigaltstack(new: *const stack_t, old: *mut stack_t) -> c_int {
    static NEXT: Next = Next::new(c"sigaltstack");
    type Sigaltstack = unsafe extern "C" fn(*const stack_t, *mut stack_t) -> c_int;
    // SAFETY: the program's own call.
    let result = unsafe { NEXT.function::<Sigaltstack>()(new, old) };
    if result == 0 && !new.is_null() {
        signal::alternate_stack().inspect(|stack| reserved::note_signal_stack(stack.ss_size));
    }
    // A runtime that looks first is to find none, and install its own.
    if result == 0
        // SAFETY: after a success, `old` is null or was just written.
        && let Some(old) = unsafe { old.as_mut() }.filter(|old| alternate_stack::is_ours(old))
    {
        *old = stack_t { ss_sp: core::ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: 0 };
    }
    result
}

/// The same calls when they come through `syscall`. `None` leaves one to the kernel.
pub fn intercept(number: i64, [first, second, third, set_size, _]: [usize; 5]) -> Option<usize> {
    if !disposition::is_active() {
        return None;
    }
    if number == libc::SYS_sigaltstack {
        // SAFETY: the kernel judges the pointers.
        return Some(unsafe { sigaltstack(first as _, second as _) } as usize);
    }
    // The kernel answers a bad pointer with `EFAULT`, and programs use that to test addresses.
    let words = if number == libc::SYS_rt_sigaction { size_of::<Action>() / 8 } else { 1 };
    let is_sound = |start: usize| {
        start == 0 || start.is_multiple_of(8) && [0, words - 1].iter().all(|word| is_readable(start + 8 * word))
    };
    if set_size != size_of::<SignalSet>() || !is_sound(second) || !is_sound(third) {
        return None;
    }
    match number {
        // SAFETY: each pointer is null or was just read.
        libc::SYS_rt_sigaction => unsafe { actions::by_system_call(first as c_int, second as _, third as _) },
        // SAFETY: likewise.
        _ => Some(unsafe { masks::by_system_call(first as c_int, second as _, third as _) }),
    }
}
