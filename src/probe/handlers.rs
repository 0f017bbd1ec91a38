//! The kernel gets our handler in place of each of the program's. It translates the context and jumps
//! on, and the program's handler returns to code that translates it back.

use super::{context, registry};
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::context::descriptor::SEARCHED_BYTES;
use crate::sys::restorer::restorer;
use crate::sys::signal::{self, Action};
use crate::sys::{bytes, process, symbols};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Release};
use libc::ucontext_t;

/// The program's handlers, by signal.
static HANDLERS: [AtomicUsize; 64] = [const { AtomicUsize::new(0) }; 64];

/// Below this are `SIG_DFL`, `SIG_IGN` and `SIG_HOLD`.
const FIRST_FUNCTION: usize = 3;
const SIGCANCEL: i32 = 32;
const SIGSETXID: i32 = 33;

hooked!(fn entry => on_signal);
hooked!(fn after_handler => resume);
restorer!(heapward_resume_rt after after_handler);

fn handler_of(signal: usize) -> &'static AtomicUsize {
    &HANDLERS[signal.wrapping_sub(1) % HANDLERS.len()]
}

extern "C" fn on_signal(call: &mut Call) -> Continuation {
    show_original(call);
    // SAFETY: the program installed it as this signal's handler.
    unsafe { Continuation::to(handler_of(call.arguments[0]).load(Acquire)) }
}

extern "C" fn resume(call: &mut Call) -> Continuation {
    // SAFETY: a handler returns with the stack pointer at the context.
    context::to_copy(unsafe { &mut *(call.caller().stack_pointer() as *mut ucontext_t) });
    Continuation::RETURN
}

/// For the call of a handler. One handler may call or jump to another, and that changes nothing.
pub fn show_original(call: &mut Call) {
    let (context, resume) = (call.arguments[2], heapward_resume_rt as *const () as usize);
    if registry::is_on() && context == call.caller().stack_pointer() && call.return_address != resume {
        // SAFETY: the kernel puts the context just above the return address, whatever the flags.
        let (signal, context) = (call.arguments[0] as i32, unsafe { &mut *(context as *mut ucontext_t) });
        let pc = |context: &ucontext_t| context.uc_mcontext.gregs[libc::REG_RIP as usize] as usize;
        let real = pc(context);
        context::to_original(context, signal == libc::SIGTRAP);
        // SAFETY: the frame has room for a `siginfo_t` too, whose third word is `si_addr`.
        let address = unsafe { &mut *(call.arguments[1] as *mut usize).add(2) };
        if matches!(signal, libc::SIGFPE | libc::SIGILL | libc::SIGTRAP) && *address == real {
            *address = pc(context);
        }
        call.return_address = resume;
    }
}

/// One call that sets or reads a handler.
pub struct Exchange {
    previous: usize,
}

impl Exchange {
    /// Replaces `new` by what the kernel is to have.
    #[inline]
    pub fn begin(signal: i32, new: Option<&mut usize>) -> Self {
        if !registry::is_on() || !(1..=64).contains(&signal) {
            return Self { previous: 0 };
        }
        let (handler, ours) = (handler_of(signal as usize), entry as *const () as usize);
        let previous = handler.load(Acquire);
        // libc refuses its own two signals, and a `vfork` child shares the table but not its handlers.
        if let Some(new) = new.filter(|new| (FIRST_FUNCTION..libc::SIG_ERR).contains(*new) && **new != ours)
            && ![SIGCANCEL, SIGSETXID].contains(&signal)
            && process::is_owner()
        {
            handler.store(core::mem::replace(new, ours), Release);
        }
        Self { previous }
    }

    /// What the program is to see of the handler that the kernel had.
    #[inline]
    pub fn shown(&self, old: usize) -> usize {
        if old == entry as *const () as usize { self.previous } else { old }
    }
}

/// Gets in front of glibc's handler for cancellation, which unwinds from wherever it finds a thread.
/// glibc installs that in the first `pthread_cancel`, just before it is needed. So the first call is
/// ours, on a copy of this thread's descriptor that says that cancellation is disabled.
#[cold]
pub fn cover_cancellation(cancel: extern "C" fn(libc::pthread_t) -> i32) {
    static IS_COVERED: spin::Once = spin::Once::new();
    IS_COVERED.call_once(|| wrap_cancellation(cancel));
}

#[inline(never)]
fn wrap_cancellation(cancel: extern "C" fn(libc::pthread_t) -> i32) {
    const DISABLE: i32 = 1;
    unsafe extern "C" {
        fn pthread_setcancelstate(state: i32, old: *mut i32) -> i32;
    }
    #[repr(C, align(64))]
    struct Descriptor([u8; SEARCHED_BYTES]);
    let (mut state, mut copy) = (0, Descriptor([0; _]));
    // SAFETY: the descriptor is longer than the copy, and the call uses only fields in that part.
    unsafe {
        pthread_setcancelstate(DISABLE, &mut state);
        bytes::copy(&raw mut copy.0 as usize, libc::pthread_self() as usize, SEARCHED_BYTES);
        cancel(&raw mut copy.0 as libc::pthread_t);
    }
    let is_glibcs = |action: &Action| action.handler >= FIRST_FUNCTION && !symbols::is_our_code(action.handler);
    if let Some(action) = signal::action(SIGCANCEL).ok().filter(is_glibcs) {
        handler_of(SIGCANCEL as usize).store(action.handler, Release);
        // SAFETY: our handler can run anywhere, and goes on to glibc's.
        let _ = unsafe { signal::set_action(SIGCANCEL, &Action { handler: entry as *const () as usize, ..action }) };
    }
    // SAFETY: this is the state that the thread had.
    unsafe { pthread_setcancelstate(state, core::ptr::null_mut()) };
}
