//! What is known about recently used addresses outside the slabs, one word for each KiB. The
//! address map takes over a hundred instructions to find a medium, mapped or guarded block.
//!
//! An entry says that the `span` bytes before `end` are all in one live block, or that they start
//! outside the heap. The checker tells this table of every such block that comes, goes or shrinks.
//! An entry that a race leaves stale can hide a bug, but never makes a report.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

const CELL: usize = 1 << 10;
/// Covers 64 MiB without a clash. Only the parts in use take memory.
const CELLS: usize = 1 << 16;

/// `end << 16 | span`.
static TABLE: [AtomicU64; CELLS] = [const { AtomicU64::new(0) }; CELLS];

/// Words for a large block would crowd the processor's caches, so most of it is listed by stretches.
const STRETCH: usize = 256 << 10;
/// An entry is the last address of a stretch that lies in one live block, as does the next.
static STRETCHES: [AtomicUsize; 2048] = [const { AtomicUsize::new(0) }; 2048];

/// The span of an entry for memory that is not the heap's.
const FOREIGN: usize = u16::MAX as usize;
/// The longest span in a block, which may go on after it.
const CLIPPED: usize = FOREIGN - 1;

#[inline(always)]
fn cell(addr: usize) -> &'static AtomicU64 {
    &TABLE[addr / CELL % CELLS]
}

#[inline(always)]
fn stretch(addr: usize) -> &'static AtomicUsize {
    &STRETCHES[addr / STRETCH % STRETCHES.len()]
}

/// The bytes from `addr` to its entry's end, and the entry's span.
#[inline(always)]
fn look_up(addr: usize) -> Option<(usize, usize)> {
    let entry = cell(addr).load(Relaxed) as usize;
    let (room, span) = ((entry >> u16::BITS).wrapping_sub(addr), entry as u16 as usize);
    (room <= span).then_some((room, span))
}

/// At least this many bytes at `addr` may be touched.
#[inline(always)]
pub fn least_room(addr: usize) -> Option<usize> {
    if stretch(addr).load(Relaxed) == addr | (STRETCH - 1) {
        return Some(STRETCH);
    }
    look_up(addr).map(|(room, _)| room)
}

/// [`least_room`], but only in a live block.
#[inline(always)]
pub fn least_room_in_block(addr: usize) -> usize {
    if stretch(addr).load(Relaxed) == addr | (STRETCH - 1) {
        return STRETCH;
    }
    look_up(addr).filter(|&(_, span)| span != FOREIGN).map_or(0, |(room, _)| room)
}

#[inline]
pub fn is_outside_heap(addr: usize) -> bool {
    look_up(addr).is_some_and(|(_, span)| span == FOREIGN)
}

fn enter(addr: usize, start: usize, span: usize) {
    let entry = (start.wrapping_add(span) << u16::BITS | span) as u64;
    // Threads that share a long block would otherwise fight over the line.
    if cell(addr).load(Relaxed) != entry {
        cell(addr).store(entry, Relaxed);
    }
}

/// Notes that `addr` lies in this live block.
pub fn found_in(addr: usize, block: &Range<usize>) {
    let last = addr | (STRETCH - 1);
    if block.start + STRETCH <= last + 1 && last + STRETCH < block.end {
        if stretch(addr).load(Relaxed) != last {
            stretch(addr).store(last, Relaxed);
        }
        return;
    }
    let start = block.start.max(addr - addr % CELL);
    enter(addr, start, CLIPPED.min(block.end - start));
}

pub fn found_outside_heap(addr: usize) {
    enter(addr, addr - addr % CELL, FOREIGN);
}

/// An address in each cell of `range`, or in every cell of the table.
fn cells(range: Range<usize>) -> impl Iterator<Item = usize> {
    (range.start / CELL..range.end.div_ceil(CELL)).take(CELLS).map(|index| index * CELL)
}

/// A block has been made, where there may have been foreign memory.
#[inline(never)]
pub fn allocated(block: Range<usize>) {
    if block.len() < CLIPPED {
        cells(block.clone()).for_each(|addr| found_in(addr, &block));
    } else {
        freed(block);
    }
}

#[inline(never)]
pub fn freed(block: Range<usize>) {
    cells(block.clone()).for_each(|addr| enter(addr, 0, 0));
    if block.len() >= STRETCH {
        forget_stretches(block);
    }
}

fn forget_stretches(range: Range<usize>) {
    let indexes = (range.start / STRETCH..range.end.div_ceil(STRETCH)).take(STRETCHES.len());
    indexes.for_each(|index| stretch(index * STRETCH).store(0, Relaxed));
}

/// The addresses of which an entry for `addr` may speak.
pub fn reach_from(addr: usize) -> Range<usize> {
    addr - addr % STRETCH..(addr | (STRETCH - 1)).saturating_add(STRETCH + 1)
}

/// Drops the entries that speak of any of `range`.
pub fn forget_reaching(range: Range<usize>) {
    freed(range.start.saturating_sub(FOREIGN + CELL)..range.end);
    forget_stretches(range.start.saturating_sub(STRETCH)..range.end);
}

/// A block has been resized in place.
pub fn resized(old_end: usize, new_end: usize) {
    // Entries that reach the nearer end start no further back than this.
    freed(old_end.min(new_end).saturating_sub(CLIPPED + CELL)..old_end.max(new_end));
    if new_end < old_end {
        forget_stretches(new_end.saturating_sub(STRETCH)..old_end);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One test, because the table is shared. The addresses are never touched.
    #[test]
    fn answers_follow_a_block_through_its_life() {
        let agrees = |start: usize, size: usize, probed: usize| {
            for addr in start - 2 * CELL..start + probed + 2 * CELL {
                let is_inside = (start..start + size).contains(&addr);
                let room = if is_inside { start + size - addr } else { 0 };
                assert!(least_room(addr).is_none_or(|least| least <= room), "{addr:#x}");
                assert!(!is_outside_heap(addr), "{addr:#x}");
            }
        };
        for size in [1, 1000, CELL, 5000, CLIPPED - 1, CLIPPED, FOREIGN, 200_000, 5 * STRETCH] {
            let start = 0x7000_0000_0230;
            let block = start..start + size;
            block.clone().for_each(found_outside_heap);
            assert!(is_outside_heap(start));
            allocated(block.clone());
            agrees(start, size, size);
            block.clone().for_each(|addr| found_in(addr, &block));
            assert_eq!(least_room(block.end - 1), Some(1));
            assert_eq!(least_room(start), Some(size.min(CLIPPED)));
            agrees(start, size, size);
            let kept = size - size / 10;
            resized(block.end, start + kept);
            agrees(start, kept, size);
            freed(start..start + kept);
            agrees(start, 0, size);
        }
    }
}
