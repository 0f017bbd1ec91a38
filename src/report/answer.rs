//! Sends the results of one scan to the `heapward scan` that asked for it, and nowhere else.

use super::journal::Journal;
use super::reporter_lock;
use crate::sys::process::files::{Owned, Text};
use core::fmt::Write;
use heapward_wire::scan::SocketName;

thread_word!(
    /// The address of the journal of the answer that this thread is making, or 0.
    AnswerJournal
);

/// What this thread reports of a leak scan during `scan` goes to the holder of `token`.
pub fn answer(token: u64, scan: impl FnOnce()) {
    // With no memory for an answer, the command's wait runs out.
    let Some(mut journal) = reporter_lock::with(|reporter| reporter.new_batch()).flatten() else {
        return;
    };
    let outer = AnswerJournal::get();
    AnswerJournal::set(&raw mut journal as usize);
    scan();
    AnswerJournal::set(outer);
    reporter_lock::with(|_| {
        let mut name = Text::<64>::new();
        let _ = write!(name, "{}", SocketName(token));
        let _ = Owned::connect(name.bytes()).and_then(|socket| socket.0.write_all(journal.bytes()));
    });
}

/// Takes the reporter to show that signals are blocked, so that the reference is the only one.
pub fn in_progress<'a>(_: &super::reporter::Reporter) -> Option<&'a mut Journal> {
    // SAFETY: `answer` is on this thread's stack for as long as the word is set.
    unsafe { (AnswerJournal::get() as *mut Journal).as_mut() }
}
