//! Call stacks: captured from `.eh_frame`, stored once each, and named by a small id.
//!
//! ```text
//! capture → memo: a guess, verified against the stack
//!              └ miss → walk → rule cache → cfi (gimli), module history
//!                         │            └ without the usual tables: the module's file
//!                         └ depot: stores each distinct stack once
//! ```

mod cfi;
mod depot;
mod file_tables;
mod frame_pointer;
mod frames;
mod id;
mod memo;
pub mod modules;
pub mod operators;
mod recipe;
mod rules;
mod stored;
#[cfg(test)]
mod tests;
pub mod threads;
mod walk;

pub use frames::{StackPart, context_at, frame_holding, reaches_thread_base};
pub use id::StackId;
pub use memo::capture;

use crate::sys::loader;
use crate::sys::lock::{self, Guard, Lock};
use walk::{Backtrace, Walk};

/// Makes the system calls that the first capture needs, before a sandbox can forbid them.
pub fn start() {
    threads::own();
    modules::register(loader::in_executable());
}

/// The stack that a signal interrupted. Its first frame is the exact instruction's address plus
/// one, so that every frame, less one, is an address in the instruction that it stands for.
pub fn capture_interrupted(context: &libc::ucontext_t) -> StackId {
    let mut backtrace = Backtrace::new();
    backtrace.follow(Walk::from_context(context));
    depot::intern(&mut backtrace).map_or(StackId::NONE, |stored| stored.shown())
}

/// Forgets what was cached about the code of modules that are gone. The loader allocates before it
/// maps a module, so doing this on each of its calls comes before any reuse of their addresses.
pub fn notice_unloads() {
    modules::sweep(|range| {
        rules::forget(range);
        memo::forget_all();
    });
}

pub fn hold() {
    modules::HISTORY.hold();
    depot::WRITER.hold();
}

pub fn release() {
    depot::WRITER.release();
    modules::HISTORY.release();
}

/// A signal handler that interrupted a critical section must neither wait for a lock nor take
/// private memory, which has one. The flag says whether this caller may.
fn lock_if_safe<T>(lock: &Lock<T>) -> Option<(Guard<'_, T>, bool)> {
    if lock::held_by_this_thread() { Some((lock.try_lock()?, false)) } else { Some((lock.lock(), true)) }
}

/// 2^64 divided by the golden ratio: a product with it has well-mixed upper bits.
pub const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline(always)]
fn mix(hash: u64, word: usize) -> u64 {
    (hash.rotate_left(26) ^ word as u64).wrapping_mul(GOLDEN)
}
