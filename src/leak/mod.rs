//! The leak scan: conservative mark and sweep.
//!
//! ```text
//! lock → pause the heap → stop → roots → mark → possible → sweep → reachable → threads go on → report
//! ```

mod bits;
mod list;
mod mark;
mod pointers;
mod pools;
mod possible;
mod reachable;
mod reader;
mod request;
mod roots;
mod scan;
mod scan_lock;
mod sieve;
mod stop;
mod sweep;

pub use bits::ignore_new_blocks;
pub use request::listen;
pub use roots::{is_main_thread, main_ended_at, note_main_call, note_start_frame};
pub use scan::{Totals, last_totals};
pub use stop::interrupt;

use crate::sys::context::seccomp;
use crate::sys::context::state::State;
use crate::sys::signal::{self, SignalSet};
use crate::sys::{lock, options, process, thread};
use crate::{check, report};
use bits::Flag;
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::finding::{ScanCause, Unchecked};
use sweep::Selection;

static IS_STARTED: AtomicBool = AtomicBool::new(false);
static HAD_FINAL_SCAN: AtomicBool = AtomicBool::new(false);

thread_word!(
    /// Whether the child of this thread's next fork takes over the parent's blocks.
    HasHeir
);

pub fn start() {
    IS_STARTED.store(true, Relaxed);
    listen();
}

/// The heap must not be paused.
pub fn after_fork_in_child() {
    HAD_FINAL_SCAN.store(false, Relaxed);
    scan_lock::after_fork_in_child();
    let is_heir = HasHeir::get() != 0;
    HasHeir::set(0);
    if check::is_on() && !lock::held_by_this_thread() && !is_heir {
        bits::start_generation();
    }
}

/// Runs `fork`, which comes after the final scan and returns in the parent only if it fails. The
/// child answers for the parent's blocks, unless other threads may have held some.
pub fn hand_over<T>(fork: impl FnOnce() -> T) -> T {
    HasHeir::set(thread::is_alone().into());
    let result = fork();
    HasHeir::set(0);
    HAD_FINAL_SCAN.store(false, Relaxed);
    result
}

/// Runs `work` while no other thread is running, if that can be arranged. Threads that wait in the
/// kernel are not disturbed.
pub fn with_running_threads_stopped(work: impl FnOnce()) {
    if thread::is_alone() || !may_act() {
        return work();
    }
    scan_lock::take(|_| {
        let _paused = check::pause();
        let _stopped = stop::Stopped::running();
        work();
    });
}

/// False in a child of `vfork`, `_Fork` or `clone`, which has its parent's memory or its parent's
/// locks and must leave both alone, and in a sandbox, where even this question may be fatal.
pub fn may_act() -> bool {
    check::is_on() && !seccomp::forbids_scan() && is_started_here()
}

/// Whether this is known to be a child of `vfork`, `_Fork` or `clone`.
pub fn is_foreign_child() -> bool {
    !seccomp::forbids_scan() && !is_started_here()
}

fn is_started_here() -> bool {
    IS_STARTED.load(Relaxed) && process::is_owner()
}

/// The right to scan, and the state of the thread that has it.
pub struct Scanner(State);

/// Runs `work` on the scan's stack, with `own` as what this thread holds. If that cannot be done,
/// reports why. [`may_act`] must be true.
pub fn with_scanner<T>(mut own: State, work: impl FnOnce(&Scanner) -> T) -> Option<T> {
    if lock::held_by_this_thread() {
        report::not_checked(Unchecked::InsideAllocator);
        return None;
    }
    Some(scan_lock::take(|mask| {
        // A handler runs with its signal blocked, and may have interrupted anything.
        own.may_be_allocating = mask != SignalSet::EMPTY;
        if let Some(stack) = signal::alternate_stack() {
            own.set_signal_stack(&stack);
        }
        work(&Scanner(own))
    }))
}

impl Scanner {
    /// True only the first time in a process: `__lsan_do_leak_check` stands in for the scan at exit.
    pub fn claim_final_scan(&self) -> bool {
        !HAD_FINAL_SCAN.swap(true, Relaxed)
    }

    /// Reports leaks, and returns how many blocks are certainly lost; `None` if it could not tell.
    pub fn scan(&self, cause: ScanCause) -> Option<u64> {
        scan::report(&self.0, Selection::of(cause), cause)
    }

    /// The scan that decides whether the process leaked. Only it is about reachable blocks too.
    pub fn scan_finally(&self, cause: ScanCause) {
        scan::report(&self.0, Selection { reachable: options::get().reachable, ..Selection::of(cause) }, cause);
    }

    /// The same for the blocks that were allocated after the last [`Self::set_mark`].
    pub fn scan_since_mark(&self) -> Option<u64> {
        scan::report(&self.0, Selection { since_mark: true, ..Selection::of(ScanCause::Program) }, ScanCause::Program)
    }

    /// A scan for [`last_totals`], which need not report anything.
    pub fn scan_for_totals(&self, reports: bool) {
        scan::report(&self.0, Selection { reports, ..Selection::of(ScanCause::Program) }, ScanCause::Program);
    }

    pub fn set_mark(&self) {
        check::annotations::for_each_block(|block| block.scan_bits |= Flag::BeforeMark as u8);
        check::pause().for_each_block(|block| Flag::BeforeMark.set(&block));
    }

    pub fn collect(&self) -> Option<u64> {
        let failed = |why: Unchecked| report::notice(format_args!("nothing was collected: {}", why.reason()));
        scan::collect(&self.0).map_err(failed).ok()
    }
}

/// Makes the block that `addr` points into a root, if there is one.
pub fn ignore(addr: usize) {
    // The pause keeps a scan from writing the same byte.
    let _paused = check::pause();
    pointers::at_target(addr, |block| Flag::Ignored.set(block));
    check::annotations::with_block_at(addr, |block| block.scan_bits |= Flag::Ignored as u8);
}

pub fn add_root(range: Range<usize>) -> Result<(), Unchecked> {
    roots::registered::add(&check::pause(), range.into())
}

/// False if exactly that range was not added.
pub fn remove_root(range: Range<usize>) -> bool {
    roots::registered::remove(&check::pause(), range.into())
}
