//! What the program has said of each byte, and what painted bytes held before.
//!
//! Only pages that a request has named have an entry. Entries are never freed, so readers take no lock.

use crate::sys::memory::PAGE;
use crate::sys::private;
use crate::sys::relaxed::RelaxedAccess;
use core::cell::UnsafeCell;
use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64};

/// The end of the program's addresses.
pub const TOP: usize = 1 << 47;
const FANOUT: usize = 1 << 12;
/// The bytes that one word of bits stands for.
const LINE: usize = u64::BITS as usize;

#[derive(Clone, Copy, PartialEq)]
pub enum Layer {
    NoAccess,
    /// No-access, and holding the canary in place of its contents.
    Painted,
    /// Counts as written, whatever it holds.
    Defined,
}

#[repr(C)]
pub struct Page {
    /// For each layer, a bit for each of its words that is not zero.
    summaries: [AtomicU64; 3],
    /// See `eligible`.
    pub verdict: AtomicU8,
    layers: [[AtomicU64; PAGE / LINE]; 3],
    saved: UnsafeCell<[u8; PAGE]>,
}

type Table<T> = [AtomicPtr<T>; FANOUT];
static ROOT: AtomicPtr<Table<Table<Table<Page>>>> = AtomicPtr::new(core::ptr::null_mut());

fn follow<T>(link: &AtomicPtr<T>) -> Option<&'static T> {
    // SAFETY: tables and pages are never freed.
    unsafe { link.load(Acquire).as_ref() }
}

fn follow_or_add<T>(link: &AtomicPtr<T>) -> Option<&'static T> {
    if follow(link).is_none() {
        // SAFETY: zeros are an empty table or page.
        link.store(unsafe { private::zeroed() }?, Release);
    }
    follow(link)
}

/// The bytes that an entry stands for, in the tables from the top down.
const SPANS: [usize; 3] = [PAGE * FANOUT * FANOUT, PAGE * FANOUT, PAGE];

/// Only one thread at a time may call this.
pub fn add_page(addr: usize) -> Option<&'static Page> {
    let [high, middle, low] = SPANS.map(|span| addr / span % FANOUT);
    follow_or_add(&follow_or_add(&follow_or_add(&follow_or_add(&ROOT)?[high])?[middle])?[low])
}

/// Fails with the size of the aligned stretch around `addr` that has no entry.
fn page(addr: usize) -> Result<&'static Page, usize> {
    let [high, middle, low] = SPANS.map(|span| addr / span % FANOUT);
    let table = follow(&follow(&ROOT).ok_or(TOP)?[high]).ok_or(SPANS[0])?;
    follow(&follow(&table[middle]).ok_or(SPANS[1])?[low]).ok_or(PAGE)
}

/// The entries that `range` has, each with its part of the range.
pub fn pages(range: Range<usize>) -> impl Iterator<Item = (&'static Page, Range<usize>)> {
    let (mut next, end) = (range.start, range.end.min(TOP));
    core::iter::from_fn(move || {
        while next < end {
            let (start, found) = (next, page(next));
            next = (start | (found.err().unwrap_or(PAGE) - 1)) + 1;
            if let Ok(page) = found {
                return Some((page, start..next.min(end)));
            }
        }
        None
    })
}

/// The lowest address in `range` that is in the layer.
pub fn first(layer: Layer, range: Range<usize>) -> Option<usize> {
    pages(range).find_map(|(page, part)| {
        page.lines(layer, &part).find(|line| line.1 != 0).map(|(line, bits)| line + bits.trailing_zeros() as usize)
    })
}

pub fn has(layer: Layer, addr: usize) -> bool {
    first(layer, addr..addr + 1).is_some()
}

/// The bits from `first` to `last`, both modulo 64.
fn ones(first: usize, last: usize) -> u64 {
    u64::MAX << (first % 64) & u64::MAX >> (63 - last % 64)
}

fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

/// The address of each of the `chosen` lines that `part` touches, and the bits of it that are in `part`.
fn lines_of(part: &Range<usize>, chosen: u64) -> impl Iterator<Item = (usize, u64)> + use<> {
    let (first, last) = (part.start, part.end - 1);
    set_bits(chosen & ones(first / LINE, last / LINE)).map(move |index| {
        let line = first - first % PAGE + index * LINE;
        (line, ones(first.max(line), last.min(line + LINE - 1)))
    })
}

/// A `part` is a range in the page that is not empty. Changes are atomic, because a signal handler
/// that has interrupted the holder of the lock may clear bits too.
impl Page {
    pub fn has_any(&self, layer: Layer) -> bool {
        self.summaries[layer as usize].get() != 0
    }

    fn word(&self, layer: Layer, line: usize) -> &AtomicU64 {
        &self.layers[layer as usize][line % PAGE / LINE]
    }

    fn lines(&self, layer: Layer, part: &Range<usize>) -> impl Iterator<Item = (usize, u64)> {
        let lines = lines_of(part, self.summaries[layer as usize].get());
        lines.map(move |(line, bits)| (line, bits & self.word(layer, line).get()))
    }

    fn set_line(&self, layer: Layer, line: usize, bits: u64) {
        if bits & !self.word(layer, line).get() != 0 && self.word(layer, line).fetch_or(bits, Release) == 0 {
            self.summaries[layer as usize].fetch_or(1 << (line % PAGE / LINE), Relaxed);
        }
    }

    fn clear_line(&self, layer: Layer, line: usize, bits: u64) {
        if bits != 0 && self.word(layer, line).fetch_and(!bits, Release) & !bits == 0 {
            self.summaries[layer as usize].fetch_and(!(1 << (line % PAGE / LINE)), Relaxed);
        }
    }

    pub fn set(&self, layer: Layer, part: &Range<usize>) {
        lines_of(part, u64::MAX).for_each(|(line, bits)| self.set_line(layer, line, bits));
    }

    pub fn clear(&self, layer: Layer, part: &Range<usize>) {
        self.lines(layer, part).for_each(|(line, bits)| self.clear_line(layer, line, bits));
    }

    /// Applies `change` to the chosen bytes of a line, and to their saved copies.
    ///
    /// # Safety
    /// Those bytes must be writable, and not in use.
    #[inline(always)]
    unsafe fn change(&self, line: usize, bits: u64, change: impl Fn(&mut u8, &mut u8)) {
        let saved = self.saved.get() as usize + line % PAGE;
        // SAFETY: the caller's promise, which holds for the saved copies too.
        let byte =
            |index: usize| unsafe { change(&mut *((line + index) as *mut u8), &mut *((saved + index) as *mut u8)) };
        if bits == u64::MAX { (0..LINE).for_each(byte) } else { set_bits(bits).for_each(byte) }
    }

    /// Paints the no-access bytes.
    ///
    /// # Safety
    /// They must be writable.
    pub unsafe fn paint(&self, part: &Range<usize>, canary: u8) {
        for (line, bits) in self.lines(Layer::NoAccess, part) {
            let bits = bits & !self.word(Layer::Painted, line).get();
            // SAFETY: the caller's promise, and the program has said that it does not use them.
            unsafe { self.change(line, bits, |byte, saved| *saved = core::mem::replace(byte, canary)) };
            self.set_line(Layer::Painted, line, bits);
        }
    }

    /// Gives painted bytes their contents back. What unprobed code has written since stays.
    ///
    /// # Safety
    /// They must be writable.
    pub unsafe fn restore(&self, part: &Range<usize>, canary: u8) {
        for (line, bits) in self.lines(Layer::Painted, part) {
            // SAFETY: as in `paint`.
            unsafe { self.change(line, bits, |byte, saved| *byte = if *byte == canary { *saved } else { *byte }) };
            self.clear_line(Layer::Painted, line, bits);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::{memory, random};

    #[test]
    fn exactly_the_closed_bytes_are_painted_and_all_come_back() {
        const LEN: usize = 2 * PAGE;
        let base = memory::map(LEN).unwrap();
        let original = |offset: usize| (offset % 251) as u8;
        // SAFETY: the mapping is this test's.
        let byte = |offset: usize| unsafe { &mut *((base + offset) as *mut u8) };
        (0..LEN).for_each(|offset| *byte(offset) = original(offset));
        assert!(add_page(base).and(add_page(base + PAGE)).is_some());
        let mut is_closed = [false; LEN];
        for step in 0..400 {
            let dice = random::mix(step) as usize;
            let (start, closes) = (dice % LEN, dice >> 40 & 1 == 0);
            let end = LEN.min(start + (dice >> 20) % 700);
            is_closed[start..end].fill(closes);
            for (page, part) in pages(base + start..base + end) {
                if closes {
                    page.set(Layer::NoAccess, &part);
                    // SAFETY: as above.
                    unsafe { page.paint(&part, 0xf7) };
                } else {
                    // SAFETY: as above.
                    unsafe { page.restore(&part, 0xf7) };
                    page.clear(Layer::NoAccess, &part);
                }
            }
            assert!((0..LEN).all(|at| *byte(at) == if is_closed[at] { 0xf7 } else { original(at) }));
            let expected = (start / 2..LEN).find(|&at| is_closed[at]).map(|at| base + at);
            assert_eq!(first(Layer::NoAccess, base + start / 2..base + LEN), expected);
        }
    }
}
