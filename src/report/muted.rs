//! The threads and the addresses of which the program has asked to hear no errors.

use super::Finding;
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use core::sync::atomic::AtomicUsize;
use heapward_wire::finding::Problem;

thread_word!(MutedDepth);

/// Starts and ends. Only one thread at a time may change them.
static TABLE: [[AtomicUsize; 2]; 256] = [const { [const { AtomicUsize::new(0) }; 2] }; 256];
static USED: AtomicUsize = AtomicUsize::new(0);

/// Nests or unnests a stretch in which this thread is muted. True if that begins or ends the outermost.
pub fn nest(deeper: bool) -> bool {
    let before = MutedDepth::get();
    MutedDepth::set(if deeper { before + 1 } else { before.saturating_sub(1) });
    (before == 0) != (MutedDepth::get() == 0)
}

fn get([start, end]: &[AtomicUsize; 2]) -> Range<usize> {
    start.get()..end.get()
}

fn set([start, end]: &[AtomicUsize; 2], range: Range<usize>) {
    start.set(range.start);
    end.set(range.end);
}

/// When the table is full, the nearest range grows to take it in.
pub fn add(range: Range<usize>) {
    let used = &TABLE[..USED.get()];
    if let Some(place) = used.iter().find(|place| get(place).is_empty()) {
        set(place, range);
    } else if let Some(place) = TABLE.get(used.len()) {
        set(place, range);
        USED.set(used.len() + 1);
    } else if let Some(place) = used.iter().min_by_key(|place| get(place).start.abs_diff(range.start)) {
        set(place, get(place).start.min(range.start)..get(place).end.max(range.end));
    }
}

pub fn remove(range: &Range<usize>) {
    for place in TABLE[..USED.get()].iter().filter(|place| overlap(&get(place), range)) {
        let old = get(place);
        set(place, old.start..range.start.max(old.start));
        if range.end < old.end {
            add(range.end..old.end);
        }
    }
}

fn overlap(one: &Range<usize>, other: &Range<usize>) -> bool {
    one.start.max(other.start) < one.end.min(other.end)
}

pub fn overlaps(range: &Range<usize>) -> bool {
    TABLE[..USED.get()].iter().any(|place| overlap(&get(place), range))
}

pub fn covers_access(address: usize, len: usize) -> bool {
    MutedDepth::get() != 0 || overlaps(&(address..address.saturating_add(len.max(1))))
}

pub(super) fn covers(finding: &Finding) -> bool {
    match finding.problem {
        Problem::Leak { .. } => false,
        Problem::BadAccess { address, len, .. } => covers_access(address, len),
        _ => MutedDepth::get() != 0,
    }
}
