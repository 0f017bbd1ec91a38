//! The checker: a layer over the heap that gives each block a record, canaries and fill, keeps freed
//! blocks in quarantine, and puts some blocks against guard pages.

mod block;
pub mod bounds;
mod calls;
mod damage;
pub mod faults;
mod guard;
mod misuse;
mod overrun;
mod paint;
pub mod pattern;
mod pause;
mod quarantine;
mod record;
mod resize;
mod slots;

pub use block::{BEING_VERIFIED, Block, find, room};
pub use calls::{abandon, drain_quarantine, release_lost, usable_size};
pub use misuse::{judge_alignment, report_unrecorded};
pub use pause::{Paused, pause, report_corruption, verify_canaries, verify_heap};
pub use quarantine::share_out as share_out_quarantine;
pub use record::function_numbered;
pub use slots::{allocate, reallocate, release};

use core::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};

thread_word!(
    /// Scan bits that this thread's new blocks start with.
    pub NewBlockBits
);
/// Scan bits that all new blocks start with.
pub static NEW_BLOCK_BITS: AtomicU8 = AtomicU8::new(0);

static IS_ON: AtomicBool = AtomicBool::new(false);

/// Turns the checker on. Must run before the first block is allocated.
pub fn start() {
    pattern::choose_keys();
    guard::start();
    IS_ON.store(true, Relaxed);
}

#[inline(always)]
pub fn is_on() -> bool {
    IS_ON.load(Relaxed)
}
