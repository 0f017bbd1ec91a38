//! `heapward.h` and the LeakSanitizer interface. In `fast` mode they do nothing.

use crate::leak::{self, Scanner};
use crate::sys::context::call::{Call, Continuation, hooked, weak_symbol};
use crate::sys::context::state::State;
use crate::sys::options;
use crate::sys::symbols::Next;
use crate::{check, report};
use core::ffi::{CStr, c_char, c_int, c_long};
use core::ops::Range;
use heapward_wire::finding::{ScanCause, ScanSummary};

/// `HEAPWARD_NOT_CHECKED`
const NOT_CHECKED: usize = usize::MAX;

hooked!(#[unsafe(no_mangle)] fn heapward_check_leaks => on_check);
hooked!(#[unsafe(no_mangle)] fn heapward_check_leaks_since_mark => on_check_since_mark);
hooked!(#[unsafe(no_mangle)] fn heapward_mark => on_mark);
hooked!(#[unsafe(no_mangle)] fn heapward_collect => on_collect);
hooked!(#[unsafe(no_mangle)] fn __lsan_do_leak_check => on_final_check);
hooked!(#[unsafe(no_mangle)] fn __lsan_do_recoverable_leak_check => on_recoverable_check);

extern "C" fn on_check(call: &mut Call) -> Continuation {
    answer_with_scanner(call, |scanner| scanner.scan(ScanCause::Program))
}

extern "C" fn on_check_since_mark(call: &mut Call) -> Continuation {
    answer_with_scanner(call, Scanner::scan_since_mark)
}

extern "C" fn on_mark(call: &mut Call) -> Continuation {
    answer_with_scanner(call, |scanner| {
        scanner.set_mark();
        Some(0)
    })
}

extern "C" fn on_collect(call: &mut Call) -> Continuation {
    answer_with_scanner(call, Scanner::collect)
}

extern "C" fn on_recoverable_check(call: &mut Call) -> Continuation {
    let scan = |scanner: &Scanner| is_wanted().then(|| scanner.scan(ScanCause::Program)).flatten();
    let lost = try_with_scanner(call, scan);
    Continuation::answer(lost.is_some_and(|blocks| blocks != 0).into())
}

extern "C" fn on_final_check(call: &mut Call) -> Continuation {
    answer_with_scanner(call, |scanner| {
        final_scan(scanner, ScanCause::Program);
        Some(0)
    })
}

fn answer_with_scanner(call: &Call, work: impl FnOnce(&Scanner) -> Option<u64>) -> Continuation {
    let blocks = try_with_scanner(call, work);
    Continuation::answer(blocks.map_or(NOT_CHECKED, |blocks| blocks as usize))
}

fn try_with_scanner(call: &Call, work: impl FnOnce(&Scanner) -> Option<u64>) -> Option<u64> {
    if !check::is_on() {
        return Some(0);
    }
    if !leak::may_act() {
        return None;
    }
    leak::with_scanner(State::calling(call), work)?
}

/// Whether the scans that LeakSanitizer would run should run.
fn is_wanted() -> bool {
    // SAFETY: the interface gives the function this type.
    let ask = |function| unsafe { core::mem::transmute::<usize, extern "C" fn() -> c_int>(function)() };
    options::get().leaks && weak_symbol!("__lsan_is_turned_off").is_none_or(|function| ask(function) == 0)
}

/// The scan that decides whether the process leaked. Only the first call runs one.
pub fn final_scan(scanner: &Scanner, cause: ScanCause) {
    if !scanner.claim_final_scan() || !options::get().leaks {
        return;
    }
    if is_wanted() {
        scanner.scan_finally(cause);
    } else {
        report::scan_done(ScanSummary { cause, reachable_bytes: 0, reachable_blocks: 0, silent_threads: 0 });
    }
}

#[unsafe(no_mangle)]
extern "C" fn heapward_is_active() -> c_long {
    check::is_on().into()
}

#[unsafe(no_mangle)]
extern "C" fn heapward_verify() {
    super::start::ensure();
    check::verify_heap();
}

#[unsafe(no_mangle)]
extern "C" fn heapward_ignore(addr: usize) {
    if check::is_on() {
        leak::ignore(addr);
    }
}

fn region(start: usize, len: usize) -> Range<usize> {
    const TOP: usize = 1 << 47;
    start.min(TOP)..start.saturating_add(len).min(TOP)
}

#[unsafe(no_mangle)]
extern "C" fn heapward_add_root(start: usize, len: usize) {
    if check::is_on() && leak::add_root(region(start, len)).is_err() {
        report::notice(format_args!("no memory to note the root at {start:#x}"));
    }
}

#[unsafe(no_mangle)]
extern "C" fn heapward_remove_root(start: usize, len: usize) {
    if check::is_on() && !leak::remove_root(region(start, len)) {
        report::notice(format_args!("cannot remove the root of {len} bytes at {start:#x}: it was not added"));
    }
}

#[unsafe(no_mangle)]
extern "C" fn __lsan_ignore_object(addr: usize) {
    heapward_ignore(addr);
}

#[unsafe(no_mangle)]
extern "C" fn __lsan_register_root_region(start: usize, len: usize) {
    heapward_add_root(start, len);
}

#[unsafe(no_mangle)]
extern "C" fn __lsan_unregister_root_region(start: usize, len: usize) {
    heapward_remove_root(start, len);
}

#[unsafe(no_mangle)]
extern "C" fn __lsan_disable() {
    leak::ignore_new_blocks(1);
}

#[unsafe(no_mangle)]
extern "C" fn __lsan_enable() {
    if !leak::ignore_new_blocks(-1) {
        report::notice(format_args!("__lsan_enable was called without __lsan_disable"));
    }
}

/// Passes on the suppressions that are built into the program.
pub fn load_suppressions() {
    let Some(function) = weak_symbol!("__lsan_default_suppressions") else {
        return;
    };
    // SAFETY: the interface gives the function this type, and its text is a constant.
    unsafe {
        let text = core::mem::transmute::<usize, extern "C" fn() -> *const c_char>(function)();
        if !text.is_null() {
            report::suppressions(CStr::from_ptr(text).to_bytes());
        }
    }
}

/// glibc installs its own handler for the signal of `heapward scan` at the first cancellation.
#[unsafe(no_mangle)]
extern "C" fn pthread_cancel(thread: libc::pthread_t) -> c_int {
    static NEXT: Next = Next::new(c"pthread_cancel");
    // SAFETY: it is the function that the program called.
    let cancel = unsafe { NEXT.function::<extern "C" fn(libc::pthread_t) -> c_int>() };
    if crate::probe::is_on() {
        crate::probe::handlers::cover_cancellation(cancel);
    }
    let result = cancel(thread);
    leak::listen();
    result
}
