//! Ends a process that spins on what a reported read gave it, where without us it might have crashed.
//!
//! A report starts a timer on the thread's processor time. The thread spins if, tick after tick, it
//! calls no allocator function and either touches freed memory again or holds a word of paint that it
//! read. A correct program never has the timer.

use super::block::{Block, Storage, find};
use super::guard_pool::GuardSlot;
use super::{excused, pattern, quarantine};
use crate::report;
use crate::sys::instruction::{self, RSP};
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{options, process, signal, thread, timer};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

const TICKS_PER_SECOND: usize = 4;
/// After so many ticks with no sign of spinning, the timer is stopped.
const PATIENCE: usize = 8;
/// Unoptimized code keeps its loop's limit this near the stack pointer.
const FRAME_REACH: usize = 128;
/// How far a counter that began as paint may have moved.
const COUNTED: u64 = 1 << 40;

struct Watch {
    /// The thread's number, or zero, and its ids. A fork child inherits these, but no timer.
    thread: AtomicUsize,
    tid: AtomicUsize,
    pid: AtomicUsize,
    timer: AtomicUsize,
    /// The start of the block that was last reported, or zero.
    block: AtomicUsize,
    progress: AtomicUsize,
    /// Ticks since the last call to the allocator, and since the last sign of spinning.
    busy: AtomicUsize,
    quiet: AtomicUsize,
}

// SAFETY: it holds only atomics.
static TABLE: [Watch; 64] = unsafe { core::mem::zeroed() };

fn own() -> &'static Watch {
    &TABLE[thread::number() as usize % TABLE.len()]
}

/// This thread has made another stray access, aimed at `block`. It makes no system call.
pub fn note_stray(block: Option<Block>) {
    // A long computation may step just outside a live block in each round, and still come to its end.
    if !block.is_some_and(|block| block.is_live()) && own().thread.get() == thread::number() as usize {
        own().quiet.set(0);
    }
}

/// This thread goes on after a read of `block`, or of what is near it, was reported.
pub fn watch(block: Option<Block>) {
    let (watch, number) = (own(), thread::number() as usize);
    let Some(tid) = thread::tid_if_permitted().filter(|_| options::get().hang_limit != 0) else { return };
    let owner = watch.thread.get();
    if owner != number || watch.tid.get() != tid as usize {
        let is_free = owner == 0 || thread::is_gone(watch.tid.get() as u32);
        if !is_free || !process::is_owner() || watch.thread.compare_exchange(owner, number, Relaxed, Relaxed).is_err() {
            return;
        }
        if owner != 0 && watch.pid.get() == process::id() as usize {
            timer::stop(watch.timer.get());
        }
        watch.tid.set(tid as usize);
        watch.pid.set(process::id() as usize);
        watch.busy.set(0);
        watch.quiet.set(1);
        let period = Duration::from_secs(1) / TICKS_PER_SECOND as u32;
        match timer::start(period, libc::SIGSEGV, &raw const TABLE as usize) {
            Some(id) => watch.timer.set(id),
            None => return watch.thread.set(0),
        }
    }
    watch.block.set(block.map_or(0, |block| block.start));
    watch.quiet.set(watch.quiet.get().min(1));
    note_stray(block);
}

/// Handles the signal, and returns true, if it is our timer's.
pub fn takes_signal(info: &libc::siginfo_t, context: &libc::ucontext_t) -> bool {
    let is_ours = timer::value_of(info) == Some(&raw const TABLE as usize);
    if is_ours && own().thread.get() == thread::number() as usize {
        own().tick(context);
    }
    is_ours
}

impl Watch {
    #[inline(never)]
    fn tick(&self, context: &libc::ucontext_t) {
        let (progress, slot) = (quarantine::progress(), self.opened_slot());
        let busy = if self.progress.swap(progress, Relaxed) == progress { self.busy.get() + 1 } else { 0 };
        let spins = self.quiet.get() == 0 || slot.is_some_and(|slot| !slot.is_suspended()) || holds_paint(context);
        self.busy.set(busy);
        self.quiet.set(if spins { 1 } else { self.quiet.get() + 1 });
        let limit = options::get().hang_limit;
        if spins && busy >= limit as usize * TICKS_PER_SECOND {
            end(limit);
        }
        if self.quiet.get() > PATIENCE {
            timer::stop(self.timer.get());
            self.thread.set(0);
        } else if let Some(slot) = slot {
            slot.suspend();
        }
    }

    /// A freed block that got its contents back can be read unseen, unless its pages fault again.
    fn opened_slot(&self) -> Option<&'static GuardSlot> {
        let block = find(self.block.get()).filter(|block| !block.is_live())?;
        let Storage::Guarded(slot) = block.storage else { return None };
        slot.was_opened().then_some(slot)
    }
}

fn holds_paint(context: &libc::ucontext_t) -> bool {
    let Some(paint) = pattern::recognizable_poison().filter(|_| excused::has_read_paint()) else { return false };
    let registers = instruction::registers(context);
    let first = (registers[RSP] & !7).saturating_sub(FRAME_REACH);
    let frame = (first..first.saturating_add(2 * FRAME_REACH)).step_by(8).filter(|&addr| signal::is_readable(addr));
    // SAFETY: the kernel has just read each word.
    let mut words = registers.into_iter().chain(frame.map(|addr| unsafe { (addr as *const usize).read_volatile() }));
    words.any(|word| paint.abs_diff(word as u64) < COUNTED)
}

fn end(seconds: u64) -> ! {
    report::notice(format_args!(
        "process {} was ended: it spun for {seconds} s on what a reported read gave it; hang_limit=0 lets it go on",
        process::id()
    ));
    report::dying_of_error();
    report::flush();
    signal::die_of(libc::SIGABRT)
}
