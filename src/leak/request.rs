//! Answers `heapward scan`, in the handler of the signal that it sends.

use super::sweep::Selection;
use super::{scan, scan_lock};
use crate::report;
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::context::reserved::SharedSignal;
use crate::sys::context::seccomp;
use crate::sys::context::state::State;
use crate::sys::{lock, options};
use heapward_wire::finding::{ScanCause, Unchecked};
use heapward_wire::scan::{SIGNAL, is_token};
use syscalls::Sysno;

static REQUESTS: SharedSignal = SharedSignal::new(SIGNAL);

/// Installs the handler, or puts it back in front of one that glibc has installed since.
pub fn listen() {
    if options::get().scan_requests && super::may_act() {
        // Without a handler, the command says that the process takes no requests.
        // SAFETY: the handler takes locks only if its thread holds none.
        let _ = unsafe { REQUESTS.install(handler, scan_lock::WHILE_WAITING) };
    }
}

hooked!(fn handler => on_signal);

extern "C" fn on_signal(call: &mut Call) -> Continuation {
    // SAFETY: the stub is installed only as a handler.
    unsafe { REQUESTS.receive(call, |token, context| answer(token as u64, context)) }
}

/// If this is a bad moment the command is told so, or hears nothing, and asks again.
fn answer(token: u64, context: &libc::ucontext_t) {
    let cannot_send = [Sysno::socket, Sysno::connect].into_iter().any(seccomp::punishes);
    if !is_token(token) || cannot_send || !super::may_act() {
        return;
    }
    let scan = |_| {
        let own = State::interrupted(context);
        report::answer(token, || _ = scan::report(&own, Selection::of(ScanCause::Request), ScanCause::Request));
    };
    if lock::held_by_this_thread() || scan_lock::try_take(scan).is_none() {
        report::answer(token, || report::not_checked(Unchecked::InsideAllocator));
    }
}
