//! `sigaction`, and the older calls that glibc builds on its own, internal, `sigaction`.

use crate::check::faults::{alternate_stack, disposition};
use crate::probe::handlers::{for_kernel, shown};
use crate::sys::signal::{self, Action, SignalSet, kernel_set};
use crate::sys::symbols::Next;
use crate::sys::{process, thread};
use core::ffi::c_int;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use libc::{SA_NODEFER, SA_ONSTACK, SA_RESETHAND, SA_RESTART, SIG_ERR, SIG_IGN, SIGSEGV};

const SIG_HOLD: usize = 2;

/// The signals whose handlers asked to run with SIGSEGV blocked, and do not.
static WOULD_BLOCK_FAULTS: AtomicU64 = AtomicU64::new(0);

#[unsafe(no_mangle)]
unsafe extern "C" fn sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int {
    static NEXT: Next = Next::new(c"sigaction");
    type Sigaction = unsafe extern "C" fn(c_int, *const libc::sigaction, *mut libc::sigaction) -> c_int;
    // SAFETY: that is its type.
    let next = unsafe { NEXT.function::<Sigaction>() };
    if !disposition::is_active() || !(1..=64).contains(&signal) {
        // SAFETY: the program's own call.
        return unsafe { next(signal, new, old) };
    }
    // SAFETY: null or valid, as libc would require. It is copied first, since `old` may be the same.
    let mut new = unsafe { new.as_ref() }.copied();
    new.map(from_libc).inspect(make_way_for);
    if disposition::is_taken_over(signal) {
        let before = disposition::exchange(signal, new.map(from_libc).as_ref());
        if !old.is_null() {
            // SAFETY: as above.
            unsafe { old.write(to_libc(before)) };
        }
        return 0;
    }

    let would_block = new.as_mut().map(|new| {
        new.sa_sigaction = for_kernel(new.sa_sigaction);
        let mask = kernel_set(&mut new.sa_mask);
        core::mem::replace(mask, mask.without(SIGSEGV)).contains(SIGSEGV)
    });
    // SAFETY: the program's own call, with a copy of its action.
    let result = unsafe { next(signal, new.as_ref().map_or(core::ptr::null(), |new| new), old) };
    if result == 0 {
        let blocked_before = exchange_would_block(signal, would_block);
        // SAFETY: null, or just written by libc.
        if let Some(old) = unsafe { old.as_mut() } {
            old.sa_sigaction = shown(old.sa_sigaction);
            let mask = kernel_set(&mut old.sa_mask);
            *mask = if blocked_before { mask.with(SIGSEGV) } else { *mask };
        }
    }
    result
}

fn make_way_for(action: &Action) {
    if action.has(SA_ONSTACK) && disposition::is_function(action.handler) {
        alternate_stack::withdraw_for(action.handler);
    }
}

/// Whether the handler of `signal` asked to block SIGSEGV, before the change to `new` if there is one.
fn exchange_would_block(signal: c_int, new: Option<bool>) -> bool {
    let bit = SignalSet::EMPTY.with(signal).0;
    let before = WOULD_BLOCK_FAULTS.load(Relaxed) & bit != 0;
    // A `vfork` child shares the word, but not its handlers.
    if new == Some(!before) && process::is_owner() {
        WOULD_BLOCK_FAULTS.fetch_xor(bit, Relaxed);
    }
    before
}

/// `rt_sigaction`. `None` leaves it to the kernel.
///
/// # Safety
/// `new` and `old` must each be null or valid.
pub unsafe fn by_system_call(signal: c_int, new: *const Action, old: *mut Action) -> Option<usize> {
    // SAFETY: the caller's promise. It is copied first, since `old` may be the same.
    let new = unsafe { new.as_ref() }.copied();
    new.inspect(make_way_for);
    let before = if disposition::is_taken_over(signal) {
        disposition::exchange(signal, new.as_ref())
    } else {
        let new = new.map(|new| Action { handler: for_kernel(new.handler), ..new });
        // SAFETY: the program answers for its handler.
        let before =
            new.map_or_else(|| signal::action(signal), |new| unsafe { signal::set_action(signal, &new) }).ok()?;
        let would_block = exchange_would_block(signal, new.map(|_| false));
        let mask = if would_block { before.mask.with(SIGSEGV) } else { before.mask };
        Action { handler: shown(before.handler), mask, ..before }
    };
    if !old.is_null() {
        // SAFETY: the caller's promise.
        unsafe { old.write(before) };
    }
    Some(0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int {
    // SAFETY: the same function by another name.
    unsafe { sigaction(signal, new, old) }
}

fn from_libc(mut action: libc::sigaction) -> Action {
    let mask = *kernel_set(&mut action.sa_mask);
    let mask = mask.without(libc::SIGKILL).without(libc::SIGSTOP);
    Action::with_restorer(action.sa_sigaction, action.sa_flags, mask)
}

fn to_libc(action: Action) -> libc::sigaction {
    // SAFETY: zeros are the default action.
    let mut result: libc::sigaction = unsafe { core::mem::zeroed() };
    result.sa_sigaction = action.handler;
    result.sa_flags = action.flags as c_int;
    // SAFETY: null, or a function that the kernel was given as a restorer.
    result.sa_restorer = unsafe { core::mem::transmute::<usize, Option<extern "C" fn()>>(action.restorer) };
    *kernel_set(&mut result.sa_mask) = action.mask;
    result
}

/// Calls libc's version for a signal that we leave alone, and otherwise `ours`.
fn set_handler(symbol: &Next, signal: c_int, handler: usize, ours: impl FnOnce() -> usize) -> usize {
    if !disposition::is_taken_over(signal) {
        if (1..=64).contains(&signal) {
            exchange_would_block(signal, Some(false));
        }
        // SAFETY: the whole family has this type.
        return shown(unsafe { symbol.function::<extern "C" fn(c_int, usize) -> usize>() }(
            signal,
            for_kernel(handler),
        ));
    }
    if handler == SIG_ERR {
        thread::set_errno(libc::EINVAL);
        return SIG_ERR;
    }
    ours()
}

fn install(signal: c_int, handler: usize, flags: c_int, mask: SignalSet) -> usize {
    disposition::exchange(signal, Some(&Action::with_restorer(handler, flags, mask))).handler
}

fn bsd(signal: c_int, handler: usize) -> usize {
    install(signal, handler, SA_RESTART, SignalSet::EMPTY.with(signal))
}

fn system_v(signal: c_int, handler: usize) -> usize {
    install(signal, handler, SA_RESETHAND | SA_NODEFER, SignalSet::EMPTY)
}

fn set_or_hold(signal: c_int, handler: usize) -> usize {
    let only = SignalSet::EMPTY.with(signal);
    let (before, mask) = match handler {
        SIG_HOLD => (disposition::exchange(signal, None).handler, signal::block(only)),
        _ => (install(signal, handler, 0, SignalSet::EMPTY), signal::unblock(only)),
    };
    if mask.contains(signal) { SIG_HOLD } else { before }
}

macro_rules! handler_setters {
    ($($symbol:ident $name:literal: $ours:ident;)+) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $symbol(signal: c_int, handler: usize) -> usize {
            static NEXT: Next = Next::new($name);
            set_handler(&NEXT, signal, handler, || $ours(signal, handler))
        }
    )+};
}

handler_setters! {
    signal c"signal": bsd;
    bsd_signal c"bsd_signal": bsd;
    ssignal c"ssignal": bsd;
    sysv_signal c"sysv_signal": system_v;
    __sysv_signal c"__sysv_signal": system_v;
    sigset c"sigset": set_or_hold;
}

#[unsafe(no_mangle)]
extern "C" fn sigignore(signal: c_int) -> c_int {
    static NEXT: Next = Next::new(c"sigignore");
    if !disposition::is_taken_over(signal) {
        // SAFETY: that is its type.
        return unsafe { NEXT.function::<extern "C" fn(c_int) -> c_int>() }(signal);
    }
    install(signal, SIG_IGN, 0, SignalSet::EMPTY);
    0
}
