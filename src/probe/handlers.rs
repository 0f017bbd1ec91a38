//! The kernel gets a stub of ours in place of each of the program's handlers. It translates the context
//! and jumps on, and the program's handler returns to code that translates it back.
//!
//! A stub stands for one handler for good. So a handler changes together with its flags and mask, in
//! the kernel's one step, and a `vfork` child changes nothing of its parent's.

use super::{context, registry};
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::context::descriptor::SEARCHED_BYTES;
use crate::sys::restorer::restorer;
use crate::sys::signal::{self, Action};
use crate::sys::{bytes, symbols};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{AcqRel, Acquire};
use libc::ucontext_t;

const STUBS: usize = 256;
/// A `mov` and a `jmp`.
const STUB_LEN: usize = 10;

/// The program's handlers, by stub.
static TABLE: [AtomicUsize; STUBS] = [const { AtomicUsize::new(0) }; STUBS];

/// Below this are `SIG_DFL`, `SIG_IGN` and `SIG_HOLD`.
const FIRST_FUNCTION: usize = 3;
const SIGCANCEL: i32 = 32;

hooked!(fn entry => on_signal);
hooked!(fn after_handler => resume);
restorer!(heapward_resume_rt after after_handler);

/// Each goes to `entry` with its index in `rax`.
#[unsafe(naked)]
unsafe extern "C" fn stubs() {
    core::arch::naked_asm!(
        ".cfi_startproc",
        ".set .Lheapward_stub, 0",
        ".rept {count}",
        ".byte 0xb8",
        ".long .Lheapward_stub",
        ".byte 0xe9",
        ".long 2f - . - 4",
        ".set .Lheapward_stub, .Lheapward_stub + 1",
        ".endr",
        "2: jmp {entry}",
        ".cfi_endproc",
        count = const STUBS,
        entry = sym entry,
    )
}

extern "C" fn on_signal(call: &mut Call) -> Continuation {
    show_original(call);
    // The kernel clears `rax`, for handlers that have no prototype.
    let index = core::mem::take(&mut call.index);
    // SAFETY: the program installed it as this signal's handler.
    unsafe { Continuation::to(TABLE[index % STUBS].load(Acquire)) }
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
        if !matches!(signal, libc::SIGSEGV | libc::SIGBUS | libc::SIGFPE | libc::SIGILL) {
            context::allow_for_injected_call(context);
        }
        if matches!(signal, libc::SIGFPE | libc::SIGILL | libc::SIGTRAP) && *address == real {
            *address = pc(context);
        }
        call.return_address = resume;
    }
}

/// What the kernel is to have in place of `handler`. Once all stubs are taken, that is the handler
/// itself, which then sees addresses in the copy.
#[inline]
pub fn for_kernel(handler: usize) -> usize {
    if registry::is_on() { stub_for(handler).unwrap_or(handler) } else { handler }
}

#[inline(never)]
fn stub_for(handler: usize) -> Option<usize> {
    ((FIRST_FUNCTION..libc::SIG_ERR).contains(&handler) && shown(handler) == handler).then_some(())?;
    let claim = |slot: &AtomicUsize| match slot.fetch_update(AcqRel, Acquire, |old| (old == 0).then_some(handler)) {
        Ok(_) => true,
        Err(taken) => taken == handler,
    };
    Some(stubs as *const () as usize + TABLE.iter().position(claim)? * STUB_LEN)
}

/// What the program is to see of a handler that the kernel had.
#[inline]
pub fn shown(handler: usize) -> usize {
    let index = handler.wrapping_sub(stubs as *const () as usize) / STUB_LEN;
    TABLE.get(index).map_or(handler, |slot| slot.load(Acquire))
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
        // SAFETY: our handler can run anywhere, and goes on to glibc's.
        let _ = unsafe { signal::set_action(SIGCANCEL, &Action { handler: for_kernel(action.handler), ..action }) };
    }
    // SAFETY: this is the state that the thread had.
    unsafe { pthread_setcancelstate(state, core::ptr::null_mut()) };
}
