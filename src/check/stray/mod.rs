//! The loads and stores at which a probe found the canary byte, or faulted.
//!
//! - [`access`]: whether the program may make one

mod access;

use super::block;
use crate::report::{self, Event, Finding};
use crate::stack;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::thread;
pub use access::{Access, is_harmless};
use core::sync::atomic::AtomicUsize;
use heapward_wire::finding::{self, Place, Problem};

/// The instruction and the end of the last stray access.
static LAST: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

/// Whether the access only continues one that has been reported.
pub fn is_repeat(access: Access, pc: usize) -> bool {
    let repeats = LAST[0].get() == pc && LAST[1].get().abs_diff(access.address) <= 64;
    LAST[0].set(pc);
    LAST[1].set(access.end());
    repeats
}

/// Reports an access that is not harmless, and lets its instruction execute.
pub fn report(access: Access, context: &libc::ucontext_t) {
    let block = block::find(access.address);
    let problem = Problem::BadAccess {
        access: if access.writes { finding::Access::Write } else { finding::Access::Read },
        address: access.address,
        len: access.len,
        place: if block.is_some() { Place::Block } else { Place::FreeHeap },
        call: None,
    };
    let detected = Some(Event { stack: stack::capture_interrupted(context), thread: thread::number() });
    report::error(&Finding { detected, ..block.map_or(Finding::new(problem), |block| block.finding(problem)) });
    block.map(|block| block.unguard());
}
