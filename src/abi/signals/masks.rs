//! The thread's signal mask.

use crate::check::faults::{disposition, mask};
use crate::sys::signal::{SignalSet, kernel_set};
use crate::sys::symbols::Next;
use crate::sys::thread;
use core::ffi::c_int;
use libc::{SIG_BLOCK, SIG_UNBLOCK, SIGSEGV, sigset_t};
use syscalls::{Sysno, syscall};

type Change = unsafe extern "C" fn(c_int, *const sigset_t, *mut sigset_t) -> c_int;

/// glibc's own two signals, which it never lets a program block.
const RESERVED: SignalSet = SignalSet::EMPTY.with(32).with(33);

#[unsafe(no_mangle)]
unsafe extern "C" fn sigprocmask(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
    static NEXT: Next = Next::new(c"sigprocmask");
    // SAFETY: the program's own arguments.
    unsafe { change(&NEXT, how, new, old) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_sigmask(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
    static NEXT: Next = Next::new(c"pthread_sigmask");
    // SAFETY: the program's own arguments.
    unsafe { change(&NEXT, how, new, old) }
}

/// # Safety
/// `new` and `old` must each be null or point to a set.
unsafe fn change(symbol: &Next, how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
    // SAFETY: both functions have this type.
    let change = unsafe { symbol.function::<Change>() };
    // SAFETY: the caller's promise.
    unsafe {
        if disposition::is_active() { change_all_but_faults(change, how, new, old) } else { change(how, new, old) }
    }
}

/// # Safety
/// `new` and `old` must each be null or point to the kernel's kind of set.
pub unsafe fn by_system_call(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> usize {
    unsafe extern "C" fn ask_kernel(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
        // SAFETY: the kernel judges the pointers.
        thread::c_result(unsafe { syscall!(Sysno::rt_sigprocmask, how, new, old, size_of::<SignalSet>()) }) as c_int
    }
    // SAFETY: the caller's promise.
    unsafe { change_all_but_faults(ask_kernel, how, new, old) as usize }
}

/// # Safety
/// `new` and `old` must each be null or point to a set that suits `change`.
unsafe fn change_all_but_faults(change: Change, how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
    // SAFETY: the caller's promise. Like the kernel, this reads only the first word.
    let asked = unsafe { new.cast::<SignalSet>().as_ref() }.copied();
    // SAFETY: zeros are an empty set.
    let [mut passed, mut before]: [sigset_t; 2] = unsafe { core::mem::zeroed() };
    let new = asked.map_or(core::ptr::null(), |asked| {
        *kernel_set(&mut passed) = if how == SIG_UNBLOCK { asked } else { asked.without(SIGSEGV) };
        &raw const passed
    });
    // The kernel judges the program's pointer, and a pending handler runs before the call returns.
    let out = if old.is_null() { &raw mut before } else { old };
    let belief = mask::belief();
    if asked.is_some_and(|asked| how != SIG_BLOCK && asked.contains(SIGSEGV) == (how == SIG_UNBLOCK)) {
        mask::believe(SignalSet::EMPTY);
    }
    // SAFETY: each is null, ours, or the caller's.
    let result = unsafe { change(how, new, out) };
    if result != 0 {
        mask::believe(belief);
        return result;
    }
    // SAFETY: the kernel has just written it.
    let before = unsafe { &mut *out.cast::<SignalSet>() };
    *before = mask::believed(belief, *before);
    if let Some(SignalSet(asked)) = asked {
        let after = match how {
            SIG_BLOCK => before.0 | asked,
            SIG_UNBLOCK => before.0 & !asked,
            _ => asked,
        };
        mask::believe(SignalSet(after & !RESERVED.0));
    }
    result
}
