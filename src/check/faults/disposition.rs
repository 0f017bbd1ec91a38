//! What the program believes that SIGSEGV and SIGBUS do.
//!
//! The kernel always has our handler, but with the flags and mask of the program's, so that the
//! program's handler finds everything as it asked when we jump to it.

use crate::sys::process;
use crate::sys::signal::{self, Action, SignalSet};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU64, AtomicUsize};
use libc::{SA_ONSTACK, SA_RESETHAND, SA_RESTART, SA_SIGINFO, SIG_DFL, SIG_IGN, SIGBUS, SIGSEGV};

/// A handler can take no lock, so each change goes to a new slot, which is then made current. A
/// reader is misled only if this many changes pass while it reads four words.
const SLOTS: usize = 32;

struct History {
    slots: [[AtomicU64; 4]; SLOTS],
    issued: AtomicUsize,
    current: AtomicUsize,
}

static HISTORIES: [History; 2] = [const {
    History {
        slots: [const { [const { AtomicU64::new(0) }; 4] }; SLOTS],
        issued: AtomicUsize::new(1),
        current: AtomicUsize::new(0),
    }
}; 2];

/// 0 until we have taken over.
static OUR_HANDLER: AtomicUsize = AtomicUsize::new(0);

impl History {
    fn of(signal: i32) -> &'static Self {
        &HISTORIES[usize::from(signal == SIGBUS)]
    }

    fn read(&self, slot: usize) -> Action {
        let [handler, flags, restorer, mask] = self.slots[slot].each_ref().map(|it| it.load(Relaxed));
        Action { handler: handler as usize, flags, restorer: restorer as usize, mask: SignalSet(mask) }
    }

    fn replace(&self, action: &Action) {
        let slot = self.issued.fetch_add(1, Relaxed) % SLOTS;
        let words = [action.handler as u64, action.flags, action.restorer as u64, action.mask.0];
        for (cell, word) in self.slots[slot].iter().zip(words) {
            cell.store(word, Relaxed);
        }
        self.current.store(slot, Release);
    }
}

pub(super) fn take_over(handler: usize) {
    OUR_HANDLER.store(handler, Release);
    for signal in [SIGSEGV, SIGBUS] {
        exchange(signal, Some(&signal::action(signal).unwrap_or(Action::DEFAULT)));
    }
}

pub fn is_active() -> bool {
    OUR_HANDLER.load(Acquire) != 0
}

pub fn is_taken_over(signal: i32) -> bool {
    matches!(signal, SIGSEGV | SIGBUS) && is_active()
}

pub(super) fn current(signal: i32) -> Action {
    let history = History::of(signal);
    history.read(history.current.load(Acquire))
}

pub fn is_function(handler: usize) -> bool {
    !matches!(handler, SIG_DFL | SIG_IGN)
}

/// `sigaction` for a signal that is taken over.
pub fn exchange(signal: i32, new: Option<&Action>) -> Action {
    let ours = OUR_HANDLER.load(Relaxed);
    let in_kernel = signal::action(signal).unwrap_or(Action::DEFAULT);
    // The program may have gone round us with the system call.
    let old = if in_kernel.handler == ours { current(signal) } else { in_kernel };
    // Whoever went round us has seen our handler, and may hand it back.
    let Some(mut new) = new.map(|&new| if new.handler == ours { current(signal) } else { new }) else {
        return old;
    };
    // A `vfork` child shares the histories, but not its handlers.
    if process::is_owner() {
        History::of(signal).replace(&new);
        new = if is_function(new.handler) {
            let flags = new.flags as i32 & !SA_RESETHAND | SA_SIGINFO;
            Action::with_restorer(ours, flags, new.mask)
        } else {
            Action::with_restorer(ours, SA_SIGINFO | SA_ONSTACK | SA_RESTART, SignalSet::EMPTY)
        };
    }
    // SAFETY: our handler can run anywhere, and the program answers for its own.
    let _ = unsafe { signal::set_action(signal, &new) };
    old
}
