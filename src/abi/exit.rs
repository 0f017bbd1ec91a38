//! The end of the process. The scan runs after every other exit handler, but takes the live stack
//! to be what it was when the program asked to exit: later frames cover dead ones, with gaps.
//!
//! What only the checker runs has a section of its own, which keeps it out of `fast` mode's pages.

use crate::leak;
use crate::measure::{self, Stage};
use crate::sys::context::call::{Call, Continuation, forward, hooked, watched, weak_symbol};
use crate::sys::context::image;
use crate::sys::context::stack::wipe_dead_stack;
use crate::sys::context::state::State;
use crate::sys::lock::Lock;
use crate::sys::{cpu, loader, options, raw_calls};
use crate::{check, report, stack};
use core::ffi::{c_int, c_void};
use core::ptr::null_mut;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use heapward_wire::finding::{Moment, ScanCause};

static MAIN: AtomicUsize = AtomicUsize::new(0);
/// The latest call of `exit` or `quick_exit`.
static LEAVING: Lock<Option<(State, ScanCause)>> = Lock::new(None);

unsafe extern "C" {
    fn on_exit(handler: unsafe extern "C" fn(), argument: *mut c_void) -> c_int;
    fn __cxa_at_quick_exit(handler: unsafe extern "C" fn(), module: *mut c_void) -> c_int;
    /// In glibc this is the last step of `exit`: it flushes the streams and leaves them open.
    fn fcloseall() -> c_int;
}

/// Handlers run newest first, and the loader has yet to register the one that runs destructors.
pub fn start() {
    if measure::observer().is_some() {
        unsafe extern "C" fn finish_observing() {
            measure::announce(Stage::Finish);
        }
        // SAFETY: the handler stays loaded, and ignores its arguments.
        unsafe {
            on_exit(finish_observing, null_mut());
            __cxa_at_quick_exit(finish_observing, null_mut());
        }
    }
    if check::is_on() {
        // SAFETY: the handlers stay loaded, and ignore their arguments.
        unsafe {
            on_exit(last_handler, null_mut());
            __cxa_at_quick_exit(last_quick_handler, null_mut());
        }
    }
    if check::is_on() || measure::observer().is_some() {
        watch_go_exit();
    }
}

/// Go exits by a system call of its own. Only with cgo, which exports this name, does it use the
/// heap, and only then do its threads have our thread-local words.
fn watch_go_exit() {
    if let Some(program) = weak_symbol!("crosscall2").and_then(loader::find).filter(|module| module.name().is_empty()) {
        let hook = |call: &mut Call| exit_at_once(State::above(call.arguments[1]), &mut call.arguments[0]);
        program.code().find_map(|code| raw_calls::divert_go_exit(code, hook));
    }
}

watched! {
    __libc_start_main => on_start;
    exit => |call| note_leaving(call, ScanCause::Exit);
    quick_exit(default "GLIBC_2.24") => |call| note_leaving(call, ScanCause::ImmediateExit);
}

/// This one also runs the thread's destructors.
mod old {
    use super::*;

    watched! {
        quick_exit(hidden "GLIBC_2.10") => |call| note_leaving(call, ScanCause::ImmediateExit);
    }
}

hooked!(#[unsafe(no_mangle)] fn _exit => on_immediate_exit);
hooked!(#[unsafe(no_mangle)] fn _Exit => on_immediate_exit);
hooked!(fn main_stub => on_main);
hooked!(fn last_handler => on_last_handler);
hooked!(fn last_quick_handler => on_last_quick_handler);

fn on_start(call: &mut Call) {
    if check::is_on() {
        leak::note_start_frame(call);
        MAIN.store(call.arguments[0], Relaxed);
        call.arguments[0] = main_stub as *const () as usize;
    }
}

#[unsafe(link_section = ".text.unlikely.checked_exit")]
extern "C" fn on_main(call: &mut Call) -> Continuation {
    super::leak_api::load_suppressions();
    leak::note_main_call(call);
    wipe_dead_stack(0);
    // SAFETY: this is libc's call of `main`.
    unsafe { Continuation::to(MAIN.load(Relaxed)) }
}

extern "C" fn on_immediate_exit(call: &mut Call) -> Continuation {
    exit_at_once(State::calling(call), &mut call.arguments[0]);
    forward!(_exit)
}

/// For an exit that runs no handlers.
pub fn exit_at_once(state: State, status: &mut usize) {
    if leak::may_act() {
        *status = finish(state, ScanCause::ImmediateExit).unwrap_or(*status);
    }
    measure::announce(Stage::Finish);
}

#[unsafe(link_section = ".text.unlikely.checked_exit")]
extern "C" fn on_last_handler(call: &mut Call) -> Continuation {
    if leak::is_foreign_child() {
        // A child of `vfork` has used up its parent's handlers. This one goes back on the list, and
        // the child ends before libc can close that.
        // SAFETY: as in `start`; the streams would be flushed next anyway.
        unsafe {
            on_exit(last_handler, null_mut());
            fcloseall();
        }
        return forward!(_exit);
    }
    // glibc lets a handler call `exit` again, and still flushes the streams.
    finish_in_handler(call).map_or(Continuation::RETURN, |()| forward!(exit))
}

#[unsafe(link_section = ".text.unlikely.checked_exit")]
extern "C" fn on_last_quick_handler(call: &mut Call) -> Continuation {
    finish_in_handler(call).map_or(Continuation::RETURN, |()| forward!(_exit))
}

#[inline(never)]
fn note_leaving(call: &Call, cause: ScanCause) {
    if leak::may_act()
        && let Some(mut leaving) = LEAVING.try_lock()
    {
        *leaving = Some((State::calling(call), cause));
    }
}

/// If the exit status is to change, makes it the call's first argument.
#[inline(never)]
#[unsafe(link_section = ".text.unlikely.checked_exit")]
fn finish_in_handler(call: &mut Call) -> Option<()> {
    if !leak::may_act() {
        return None;
    }
    let is_ours =
        |(state, _): &(State, _)| state.thread_pointer == cpu::thread_pointer() && state.live_from > call.slot();
    let leaving = LEAVING.try_lock().and_then(|mut leaving| leaving.take()).filter(is_ours);
    let (state, cause) = leaving.unwrap_or_else(|| exit_by_libc(call));
    call.arguments[0] = finish(state, cause)?;
    Some(())
}

/// libc's own calls of `exit` are not interposed. They come after `main`, at the end of the last
/// thread, and from the likes of `err`.
fn exit_by_libc(call: &Call) -> (State, ScanCause) {
    let main_slot = leak::main_ended_at().filter(|_| leak::is_main_thread());
    match main_slot.or_else(|| end_of_thread(call)) {
        Some(slot) => (State::above(slot), ScanCause::MainReturned),
        None => (State::calling(call), ScanCause::Exit),
    }
}

/// If no frame of the program's is left on this thread, where `exit` has its return address.
fn end_of_thread(call: &Call) -> Option<usize> {
    if leak::is_main_thread() || !stack::reaches_thread_base(call.caller()) {
        return None;
    }
    let (frames, libc) = (stack::capture(call.caller()).frames(), image::libc());
    // The outermost frames are those of `start_thread` and `clone`.
    let [.., into_start_thread, _] = *frames else {
        return None;
    };
    let mut slots = (call.slot()..stack::threads::own().end).step_by(size_of::<usize>());
    // SAFETY: the frames lead to the thread's base, so the slot is in the live part of its stack.
    let holds_it = |&slot: &usize| unsafe { *(slot as *const usize) } == into_start_thread;
    let is_whole = frames.len() < options::get().stack_depth;
    (is_whole && frames.iter().all(|frame| libc.contains(frame))).then(|| slots.find(holds_it))?
}

/// Checks the process, and returns the status with which it should exit, if not its own.
#[inline(never)]
#[unsafe(link_section = ".text.unlikely.checked_exit")]
pub(super) fn finish(state: State, cause: ScanCause) -> Option<usize> {
    leak::with_scanner(state, |scanner| {
        check::verify_canaries(Moment::Exit);
        super::descriptors::list();
        super::leak_api::final_scan(scanner, cause);
    });
    report::flush();
    let status = options::get().exitcode;
    (status != 0 && report::has_findings()).then_some(status.into())
}
