//! What follows from an access that a probe has reported, and is no second finding: the paint that a
//! write changed, and the use of paint that a read was given.

use super::pattern;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{lock, private};
use core::ops::Range;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use core::sync::atomic::{AtomicU8, AtomicUsize};

/// Each region with a reported write has a bitmap, with a bit for each byte.
const REGION: usize = 16 << 20;
type Bitmap = [AtomicU8; REGION / 8];

/// A hash table. An entry is zero, or `region's number << ADDRESS_BITS | bitmap's address / ALIGNMENT`.
static TABLE: [AtomicUsize; 4096] = [const { AtomicUsize::new(0) }; 4096];
const ADDRESS_BITS: u32 = 41;
const ALIGNMENT: usize = 64;

thread_word!(HasReadPaint);

/// The bitmap for `addr`, or else the empty entry where it belongs, if there is one.
fn bitmap(addr: usize) -> Result<&'static Bitmap, Option<&'static AtomicUsize>> {
    let region = addr / REGION;
    for place in (region..region + TABLE.len()).map(|index| &TABLE[index % TABLE.len()]) {
        match place.load(Acquire) {
            0 => return Err(Some(place)),
            // SAFETY: `prepare` made it, of permanent memory.
            entry if entry >> ADDRESS_BITS == region => unsafe {
                return Ok(&*((entry % (1 << ADDRESS_BITS) * ALIGNMENT) as *const Bitmap));
            },
            _ => {}
        }
    }
    Err(None)
}

fn bit(addr: usize) -> Option<(&'static AtomicU8, u8)> {
    Some((&bitmap(addr).ok()?[addr % REGION / 8], 1 << (addr % 8)))
}

/// Makes room to `add` a range in the heap.
pub fn prepare(range: Range<usize>) {
    for region in range.start / REGION..range.end.div_ceil(REGION) {
        while let Err(Some(place)) = bitmap(region * REGION) {
            let new = (!lock::held_by_this_thread()).then(|| private::permanent(size_of::<Bitmap>()));
            let Some(new) = new.flatten() else { return };
            let _ = place.compare_exchange(0, region << ADDRESS_BITS | (new / ALIGNMENT), AcqRel, Acquire);
        }
    }
}

/// Notes that a write to these bytes has been reported. Returns false for want of `prepare`.
pub fn add(mut range: Range<usize>) -> bool {
    while !range.is_empty() {
        let Some((bits, _)) = bit(range.start) else { return false };
        let len = range.len().min(8 - range.start % 8);
        let added = u8::MAX >> (8 - len) << (range.start % 8);
        if bits.get() & added != added {
            bits.fetch_or(added, Relaxed);
        }
        range.start += len;
    }
    true
}

pub fn covers(addr: usize) -> bool {
    bit(addr).is_some_and(|(bits, bit)| bits.get() & bit != 0)
}

/// Paints the excused bytes in `painted` again, so that they are like any others from now on.
///
/// # Safety
/// The range must be a canary or poison, and writable.
pub unsafe fn repair(painted: Range<usize>) {
    for addr in painted.filter(|&addr| covers(addr)) {
        // SAFETY: the caller's promise.
        unsafe { *(addr as *mut u8) = pattern::canary_byte() };
        bit(addr).map(|(bits, bit)| bits.fetch_and(!bit, Relaxed));
    }
}

/// A reported read has given this thread a word or more of a canary or of poison.
pub fn note_read_of_paint() {
    HasReadPaint::set(1);
}

pub fn has_read_paint() -> bool {
    HasReadPaint::get() != 0
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The addresses are never touched.
    #[test]
    fn exactly_the_added_bytes_are_covered_even_across_regions() {
        for (index, (before, len)) in (0..10).flat_map(|before| (1..20).map(move |len| (before, len))).enumerate() {
            let start = if index == 189 { 0x7000_0000_0000 - before } else { 0x6000_0000_0100 + index * 64 - before };
            let range = start..start + len;
            assert_eq!(add(range.clone()), !matches!(index, 0 | 189));
            prepare(range.clone());
            assert!(add(range.clone()));
            assert!((start - 9..range.end + 9).all(|addr| covers(addr) == range.contains(&addr)));
        }
    }
}
