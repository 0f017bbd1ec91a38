//! The bytes that the checker writes: canaries around a block, fill in a new one, poison in a freed
//! one. A pattern is a word repeated, so a byte's value depends only on its address modulo 8.

use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{options, random};
use core::ops::Range;
use core::sync::atomic::{AtomicU64, AtomicUsize};
use heapward_wire::options::Probes;

const WORD: usize = size_of::<u64>();
const EACH_BYTE: u64 = 0x0101_0101_0101_0101;

/// What probes need on each side of a block, and what Valgrind has there.
const PROBED_CANARY: usize = 16;
const RARE_BYTE: u8 = 0xf7;

static FILL: AtomicU64 = AtomicU64::new(0);
static POISON: AtomicU64 = AtomicU64::new(0xdfde_dddc_dbda_d9d8);
static FIRST_CANARY: AtomicU64 = AtomicU64::new(0x8483_8281_8483_8281);
static CANARY_STEP: AtomicU64 = AtomicU64::new(EACH_BYTE);
static LEAST_REAR: AtomicUsize = AtomicUsize::new(1);

pub fn choose_keys() {
    let repeated = |byte: u8| u64::from(byte) * EACH_BYTE;
    // No byte is zero, 0xff or ASCII, and the top one makes the word a non-canonical address.
    let keyed = (random::key() & (0x3f * EACH_BYTE) | (0x80 * EACH_BYTE)) >> 8 | 0xbe << 56;
    let keyed = u64::from_le_bytes(keyed.to_le_bytes().map(|byte| byte ^ u8::from(byte == canary_byte())));
    FILL.set(options::get().malloc_fill.map_or(keyed, repeated));
    if is_for_probes() || options::get().free_fill.is_some() {
        POISON.set(repeated(canary_byte()));
    }
    if is_for_probes() {
        FIRST_CANARY.set(repeated(canary_byte()));
        CANARY_STEP.set(0);
        LEAST_REAR.set(PROBED_CANARY);
    }
}

/// Whether canaries and poison are all [`canary_byte`].
#[inline]
pub fn is_for_probes() -> bool {
    options::get().probes != Probes::Off
}

/// What probes look for. It is rare in data, is in no UTF-8 text, and makes a word that faults as a pointer.
#[inline]
pub fn canary_byte() -> u8 {
    options::get().free_fill.unwrap_or(RARE_BYTE)
}

/// The fewest canary bytes after a block in a slot.
#[inline(always)]
pub fn least_rear() -> usize {
    LEAST_REAR.get()
}

/// A byte that the user chose may as well be the program's own data, so it proves nothing.
pub fn recognizable_fill() -> Option<u64> {
    options::get().malloc_fill.is_none().then(fill_word)
}

pub fn recognizable_poison() -> Option<u64> {
    options::get().free_fill.is_none().then(poison_word)
}

/// Keyed per process, so that data which a program reads and writes back is never taken for it.
#[inline(always)]
pub fn fill_word() -> u64 {
    FILL.get()
}

/// True for the fill in any phase, and for few other words.
#[inline(always)]
pub fn may_be_fill(word: u64) -> bool {
    word & (0xc0 * EACH_BYTE) == 0x80 * EACH_BYTE
}

/// Faults as a pointer, and stays recognizable after a small offset is added.
#[inline(always)]
pub fn poison_word() -> u64 {
    POISON.get()
}

/// Neighbouring `key`s give canaries that differ in every byte, so that a loop which copies one
/// byte too many from block to block does damage. No byte is one that programs often write. Probes
/// see that loop themselves, and for them all keys give the same.
#[inline(always)]
pub fn canary_word(key: usize) -> u64 {
    FIRST_CANARY.get() + (key % 32) as u64 * CANARY_STEP.get()
}

fn byte_at(addr: usize, word: u64) -> u8 {
    word.to_le_bytes()[addr % WORD]
}

/// The aligned words in `range`, if it has any.
#[inline(always)]
fn whole_words(range: &Range<usize>) -> Option<Range<usize>> {
    (range.len() >= 2 * WORD).then(|| range.start.next_multiple_of(WORD)..range.end & !(WORD - 1))
}

#[inline(always)]
fn word_at(addr: usize, word: u64) -> u64 {
    word.rotate_right((addr % WORD * 8) as u32)
}

/// # Safety
/// The range must be writable, and ours to overwrite.
#[inline]
pub unsafe fn paint(range: Range<usize>, word: u64) {
    let Some(words) = whole_words(&range) else {
        // SAFETY: the caller's promise.
        return range.for_each(|addr| unsafe { *(addr as *mut u8) = byte_at(addr, word) });
    };
    for edge in [range.start, range.end - WORD] {
        // SAFETY: the range has at least a word.
        unsafe { (edge as *mut u64).write_unaligned(word_at(edge, word)) };
    }
    // SAFETY: the words are aligned and in the range.
    unsafe { core::slice::from_raw_parts_mut(words.start as *mut u64, words.len() / WORD) }.fill(word);
}

/// # Safety
/// The range must be readable.
#[inline]
pub unsafe fn is_intact(range: Range<usize>, word: u64) -> bool {
    let Some(words) = whole_words(&range) else {
        // SAFETY: the caller's promise.
        return unsafe { changed(range, word, |_| false) }.is_none();
    };
    // SAFETY: the range has at least a word.
    let edge = |addr: usize| unsafe { (addr as *const u64).read_unaligned() } ^ word_at(addr, word);
    // SAFETY: the words are aligned and in the range.
    let words = unsafe { core::slice::from_raw_parts(words.start as *const u64, words.len() / WORD) };
    // No early exit, so that it is vectorized.
    words.iter().fold(edge(range.start) | edge(range.end - WORD), |diff, found| diff | found ^ word) == 0
}

/// From the first to the last byte of `range` that differs from the pattern, and is not to be ignored.
///
/// # Safety
/// The range must be readable.
pub unsafe fn changed(mut range: Range<usize>, word: u64, ignores: impl Fn(usize) -> bool) -> Option<Range<usize>> {
    // SAFETY: the caller's promise.
    let differs =
        |&addr: &usize| unsafe { (addr as *const u8).read_volatile() } != byte_at(addr, word) && !ignores(addr);
    let first = range.find(differs)?;
    Some(first..range.rfind(differs).unwrap_or(first) + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_changed_byte_is_found_and_none_outside_is_written() {
        let word = canary_word(7);
        for (start, len) in (0..9).flat_map(|start| (0..41).map(move |len| (start, len))) {
            let mut buffer = [0u64; 8];
            let base = buffer.as_mut_ptr() as usize;
            let range = base + start..base + start + len;
            // SAFETY: all of it lies in the buffer.
            unsafe {
                paint(range.clone(), word);
                assert!(is_intact(range.clone(), word));
                assert_eq!(changed(base..base + 64, 0, |_| false), (len != 0).then(|| range.clone()));
                for addr in range.clone() {
                    *(addr as *mut u8) ^= 1;
                    assert!(!is_intact(range.clone(), word));
                    assert_eq!(changed(range.clone(), word, |_| false), Some(addr..addr + 1));
                    *(addr as *mut u8) ^= 1;
                }
            }
        }
    }

    #[test]
    fn no_canary_byte_is_common() {
        let mut bytes = (0..32).flat_map(|key| canary_word(key).to_le_bytes());
        assert!(bytes.all(|byte| (0x81..0xa5).contains(&byte)));
    }
}
