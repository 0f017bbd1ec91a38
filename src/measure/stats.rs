//! `stats=1`: the allocator's summary at exit, in any mode.

use super::metadata::Metadata;
use super::{Call, Observer, Stage, unobserved};
use crate::heap::{self, Live, counters};
use crate::stack::StackId;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{process, thread};
use crate::{check, report};
use core::fmt::Arguments;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use heapward_wire::figures::{Bytes, Grouped, PageFaults, Percent, Work};

pub static OBSERVER: Observer = Observer { metadata_words: 2, allocate, release, reallocate, on };

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);
static FREES: AtomicU64 = AtomicU64::new(0);
static CROSS_THREAD_FREES: AtomicU64 = AtomicU64::new(0);
static BYTES_ALLOCATED: AtomicU64 = AtomicU64::new(0);
static LIVE_BYTES: AtomicU64 = AtomicU64::new(0);
static PEAK_LIVE_BYTES: AtomicU64 = AtomicU64::new(0);
static STARTED_AT: AtomicU64 = AtomicU64::new(0);
/// The process that has yet to print its summary.
static OWING: AtomicU32 = AtomicU32::new(0);

/// A live block that is about to be freed or resized.
#[derive(Clone, Copy)]
struct Leaving {
    size: u64,
    is_from_this_thread: bool,
    /// In `fast` mode: what must be put back if the block stays.
    taken: Option<(Metadata, Live)>,
}

impl Leaving {
    fn at(addr: usize) -> Option<Self> {
        if check::is_on() {
            let block = check::find(addr).filter(|block| block.is_live() && block.start == addr)?;
            let is_from_this_thread = block.allocated().thread == thread::number();
            return Some(Self { size: block.size as u64, is_from_this_thread, taken: None });
        }
        let block = Live::at(addr).ok()?;
        let metadata = Metadata::take(block)?;
        Some(Self {
            size: metadata.size,
            is_from_this_thread: metadata.was_on_this_thread(),
            taken: Some((metadata, block)),
        })
    }

    fn count(self) {
        FREES.fetch_add(1, Relaxed);
        CROSS_THREAD_FREES.fetch_add((!self.is_from_this_thread).into(), Relaxed);
        LIVE_BYTES.fetch_sub(self.size, Relaxed);
    }
}

fn count_new(start: usize, size: usize) {
    if !check::is_on()
        && let Some(block) = Live::fresh(start)
    {
        Metadata::new(size, StackId::NONE, 0).attach(block);
    }
    let size = size as u64;
    ALLOCATIONS.fetch_add(1, Relaxed);
    BYTES_ALLOCATED.fetch_add(size, Relaxed);
    PEAK_LIVE_BYTES.fetch_max(LIVE_BYTES.fetch_add(size, Relaxed) + size, Relaxed);
}

fn allocate(size: usize, align: usize, call: Call) -> Option<usize> {
    unobserved::allocate(size, align, call).inspect(|&start| count_new(start, size))
}

fn release(addr: usize, size: Option<usize>, call: Call) {
    if let Some(old) = Leaving::at(addr) {
        old.count();
    }
    unobserved::release(addr, size, call);
}

fn reallocate(addr: usize, size: usize, call: Call) -> Option<usize> {
    let old = Leaving::at(addr);
    let start = unobserved::reallocate(addr, size, call);
    match (old, start) {
        (Some(old), Some(_)) => old.count(),
        (Some(Leaving { taken: Some((metadata, block)), .. }), None) => metadata.attach(block),
        _ => {}
    }
    start.inspect(|&start| count_new(start, size))
}

fn on(stage: Stage) {
    match stage {
        Stage::Prepare | Stage::Forked => {
            for count in [&ALLOCATIONS, &FREES, &CROSS_THREAD_FREES, &BYTES_ALLOCATED] {
                count.set(0);
            }
            PEAK_LIVE_BYTES.set(LIVE_BYTES.get());
            counters::start();
            STARTED_AT.set(process::now());
            OWING.set(process::id_from_kernel());
        }
        Stage::Finish if OWING.compare_exchange(process::id_from_kernel(), 0, Relaxed, Relaxed).is_ok() => print(),
        _ => {}
    }
}

fn print() {
    let (activity, pid) = (counters::read(), process::id_from_kernel());
    let line = |label: &str, text: Arguments| report::notice(format_args!("[{pid}] {label:<13} {text}"));
    let (peak, heap) = (PEAK_LIVE_BYTES.get(), activity.peak_heap_bytes);
    line(
        "peak",
        format_args!("{} live in a heap of {}: {} utilization", Bytes(peak), Bytes(heap), Percent(peak, heap)),
    );
    let (allocations, frees) = (ALLOCATIONS.get(), FREES.get());
    let bytes = Bytes(BYTES_ALLOCATED.get());
    line("calls", format_args!("{} allocations of {bytes}, {} frees", Grouped(allocations), Grouped(frees)));
    let nanoseconds = process::now().saturating_sub(STARTED_AT.get()).max(1);
    let rate = u128::from(allocations + frees) * 1_000_000_000 / u128::from(nanoseconds);
    line("throughput", format_args!("{} calls per second of the run", Grouped(rate as u64)));
    let [minor, major] = process::page_faults(libc::RUSAGE_SELF);
    // A signal handler that exits may have interrupted the holder of an arena.
    let may_lock = !crate::sys::lock::held_by_this_thread();
    let work = Work {
        cross_thread_frees: CROSS_THREAD_FREES.get(),
        page_faults: PageFaults { minor, major },
        largest_free_block: if may_lock { heap::largest_free_block() as u64 } else { 0 },
        ..Work::new(&activity.events, allocations)
    };
    work.describe(line);
}
