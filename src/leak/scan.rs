//! One scan from start to end. The order is: the scan lock, the heap's locks, the threads.

use super::bits::{self, BornReached, Verdict};
use super::list::List;
use super::mark::{Amount, Lost, Marker};
use super::pointers::Worklist;
use super::pools::PoolBlocks;
use super::reader::Reader;
use super::roots::{Roots, Threads, hidden};
use super::sieve::Sieve;
use super::stop::Stopped;
use super::sweep::{self, Selection, Tally};
use super::{possible, reachable};
use crate::check::{self, Block, Paused, annotations};
use crate::report;
use crate::sys::context::state::State;
use crate::sys::options;
use crate::sys::proc::pages::Pages;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use heapward_wire::finding::{ScanCause, ScanSummary, Unchecked};
use heapward_wire::options::{Reachable, Roots as RootSet};

/// Verdicts are cleared before the next scan rather than after each: most processes have one.
static HAS_VERDICTS: AtomicBool = AtomicBool::new(false);

/// What is lost, possibly lost, and reachable.
pub type Totals<T> = [T; 3];

/// Blocks and bytes.
static LAST_TOTALS: Totals<[AtomicU64; 2]> = [const { [const { AtomicU64::new(0) }; 2] }; 3];

/// As the last scan found them.
pub fn last_totals() -> Totals<Amount> {
    LAST_TOTALS.each_ref().map(|[blocks, bytes]| Amount { blocks: blocks.load(Relaxed), bytes: bytes.load(Relaxed) })
}

struct Marked {
    lost: List<Lost>,
    live: Amount,
    silent_threads: u32,
}

/// The marked heap, while it stands still.
struct Heap<'a> {
    paused: &'a Paused,
    threads: Threads<'a>,
    roots: &'a Roots,
    worklist: &'a mut Worklist,
}

/// Marks the heap, and calls `then` while the other threads are still stopped.
fn mark(
    own: &State,
    is_strict: bool,
    process_ends: bool,
    then: impl FnOnce(&mut List<Lost>, Heap) -> Result<(), Unchecked>,
) -> Result<Marked, Unchecked> {
    if !Reader::can_probe() {
        return Err(Unchecked::Unreadable);
    }
    let paused = check::pause();
    let stopped = Stopped::all(process_ends)?;
    let threads = Threads { own, others: &stopped };
    let silent_threads = stopped.silent().count() as u32;
    let (mut reader, pages) = (Reader::new(silent_threads != 0), Pages::open());
    let roots = Roots::find(threads, is_strict, &pages, &mut reader)?;
    let worklist = &mut Worklist::new(reader, pages);

    // A silent thread may go on allocating, and keep the block where we have already looked.
    let _newborn = BornReached::new();
    if HAS_VERDICTS.swap(true, Relaxed) {
        paused.for_each_block(|ref block| {
            if !bits::is_inherited(block) {
                Verdict::Unseen.set(block);
            }
        });
    }
    // A pool may link its heap blocks through memory that it has closed.
    let exposed = annotations::expose_all();
    let mut lost = List::new();
    let mut marker = Marker { worklist, paused: &paused };
    let live = marker.mark(&roots, threads, &mut lost)?;
    let mut hidden = List::new();
    if lost.iter().any(|lost| lost.is(Verdict::Unseen)) {
        hidden = hidden::find(is_strict, &marker.worklist.pages, &paused)?;
        marker.mark_further(&hidden)?;
    }
    let mut sieve = Sieve::new();
    let mut add_if_lost = |block: &Block| Verdict::Unseen.is_on(block).then(|| sieve.add(block));
    lost.retain(|lost| lost.visit(&mut add_if_lost).flatten().is_some());
    if !lost.is_empty() {
        if worklist.reader.has_missed_a_page() {
            return Err(Unchecked::Unreadable);
        }
        possible::mark(&sieve, &roots, &hidden, threads, &paused, worklist)?;
    }
    drop(exposed);
    then(&mut lost, Heap { paused: &paused, threads, roots: &roots, worklist })?;
    Ok(Marked { lost, live, silent_threads })
}

/// Scans, reports, and returns how many of the selected blocks are certainly lost. The caller has
/// the scan lock.
pub fn report(own: &State, selection: Selection, cause: ScanCause) -> Option<u64> {
    let mut tally = Tally::new(selection);
    let is_strict = options::get().roots == RootSet::Strict;
    let process_ends = !matches!(cause, ScanCause::Program | ScanCause::Request);
    let (mut in_pools, mut holders) = (Amount::default(), Amount::default());
    let marked = mark(own, is_strict, process_ends, |lost, Heap { paused, threads, roots, worklist }| {
        let mut pools = PoolBlocks::list()?;
        pools.mark((paused, threads, roots), worklist, lost)?;
        sweep::explain(lost, worklist, &mut tally)?;
        (in_pools, holders) = (pools.count(&mut tally)?, pools.holders);
        if selection.reachable != Reachable::Off {
            reachable::retire_others(paused, threads, roots, worklist)?;
            reachable::count(paused, &mut tally)?;
        }
        Ok(())
    });
    // Even after a failure: those blocks are lost, and have been flagged as reported.
    tally.groups.iter().for_each(|group| report::warning(&group.finding()));
    let marked = marked.map_err(report::not_checked).ok()?;
    let reachable = marked.live.plus(in_pools).minus(holders).minus(tally.unreached);
    let totals = [tally.unreached.minus(tally.possible), tally.possible, reachable];
    for ([blocks, bytes], amount) in LAST_TOTALS.iter().zip(totals) {
        blocks.store(amount.blocks, Relaxed);
        bytes.store(amount.bytes, Relaxed);
    }
    if selection.reports {
        let (reachable_bytes, reachable_blocks) = (reachable.bytes, reachable.blocks);
        report::scan_done(ScanSummary {
            cause,
            reachable_bytes,
            reachable_blocks,
            silent_threads: marked.silent_threads,
        });
    }
    Some(tally.certain)
}

/// Frees what is certainly lost, and returns how many blocks that was. The caller has the scan lock.
pub fn collect(own: &State) -> Result<u64, Unchecked> {
    let marked = mark(own, false, false, |lost, _| {
        lost.retain(|lost| lost.is(Verdict::Unseen));
        Ok(())
    })?;
    // Nothing is certain without every thread's registers.
    if marked.silent_threads != 0 {
        return Err(Unchecked::ThreadNotStopped);
    }
    for lost in marked.lost.iter() {
        lost.visit(|&block| check::release_lost(block));
    }
    Ok(marked.lost.len() as u64)
}
