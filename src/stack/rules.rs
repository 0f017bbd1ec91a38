//! How to get from a frame to its caller's, cached for each return address.

use super::modules::{self, Module};
use super::{cfi, frame_pointer};
use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

/// Where a frame ends: the stack pointer that its caller will have after the return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `distance` above the stack pointer.
    AboveSp,
    /// `distance` above the frame pointer.
    AboveBp,
    /// Stored `distance` below the frame pointer, which points to the caller's frame pointer.
    StoredBelowBp,
    /// The kernel saved the interrupted registers at the stack pointer.
    Signal,
    /// The function has no caller.
    Outermost,
    Unknown,
}

/// From the low bits up: the kind, where the frame pointer was saved, the distance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule(u32);

const WORD: usize = size_of::<usize>();
const KIND_BITS: u32 = 3;
const SAVED_BP_BITS: u32 = 5;
const DISTANCE_SHIFT: u32 = KIND_BITS + SAVED_BP_BITS;
/// Leaves 22 bits for the distance in words: frames of up to 32 MiB.
const RULE_BITS: u32 = 30;

impl Rule {
    pub const SIGNAL: Self = Self(Kind::Signal as u32);
    pub const OUTERMOST: Self = Self(Kind::Outermost as u32);
    pub const UNKNOWN: Self = Self(Kind::Unknown as u32);

    pub fn above_sp(distance: usize, saved_bp: usize) -> Option<Self> {
        Self::pack(Kind::AboveSp, distance, saved_bp)
    }

    pub fn above_bp(distance: usize, saved_bp: usize) -> Option<Self> {
        Self::pack(Kind::AboveBp, distance, saved_bp)
    }

    pub fn stored_below_bp(distance: usize) -> Option<Self> {
        Self::pack(Kind::StoredBelowBp, distance, 0)
    }

    fn pack(kind: Kind, distance: usize, saved_bp: usize) -> Option<Self> {
        let words = |bytes: usize, bits: u32| {
            let fits = bytes.is_multiple_of(WORD) && bytes / WORD < 1 << bits;
            fits.then_some((bytes / WORD) as u32)
        };
        let distance = words(distance, RULE_BITS - DISTANCE_SHIFT).filter(|&words| words != 0)?;
        let saved_bp = words(saved_bp, SAVED_BP_BITS)?;
        Some(Self(kind as u32 | saved_bp << KIND_BITS | distance << DISTANCE_SHIFT))
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        match self.0 & ((1 << KIND_BITS) - 1) {
            0 => Kind::AboveSp,
            1 => Kind::AboveBp,
            2 => Kind::StoredBelowBp,
            3 => Kind::Signal,
            4 => Kind::Outermost,
            _ => Kind::Unknown,
        }
    }

    #[inline(always)]
    pub fn distance(self) -> usize {
        (self.0 >> DISTANCE_SHIFT) as usize * WORD
    }

    /// How far below the frame's end the caller's frame pointer is; 0 if it is still in its register.
    #[inline(always)]
    pub fn saved_bp(self) -> usize {
        (self.0 >> KIND_BITS & ((1 << SAVED_BP_BITS) - 1)) as usize * WORD
    }
}

/// The low bits of an address choose the set, and an entry holds the rest of its 47 bits above the
/// rule. An entry is thus one word, which needs no lock.
const SET_BITS: u32 = 47 - (64 - RULE_BITS);
const SETS: usize = 1 << SET_BITS;

static CACHE: [[AtomicU64; 2]; SETS] = [const { [const { AtomicU64::new(0) }; 2] }; SETS];

/// The rule for the instruction before `frame`, which may be any value.
#[inline(always)]
pub fn for_frame(frame: usize) -> Rule {
    for way in &CACHE[frame % SETS] {
        let entry = way.load(Relaxed);
        if entry >> RULE_BITS == tag(frame) {
            return Rule(entry as u32 & ((1 << RULE_BITS) - 1));
        }
    }
    read(frame)
}

/// Never 0, so that nothing matches an empty entry.
#[inline(always)]
fn tag(frame: usize) -> u64 {
    (frame >> SET_BITS) as u64 + 1
}

#[cold]
fn read(frame: usize) -> Rule {
    // Outside any module nothing is cached, since one may be loaded there later.
    let pc = frame.wrapping_sub(1);
    let Some(module) = modules::register(pc) else {
        return Rule::UNKNOWN;
    };
    let Some(rule) = indexed_rule(module, pc).or_else(|| rule_from_file(module, pc)) else {
        return Rule::UNKNOWN;
    };
    if tag(frame) >> (64 - RULE_BITS) == 0 {
        let [first, second] = &CACHE[frame % SETS];
        let entry = tag(frame) << RULE_BITS | u64::from(rule.0);
        second.store(first.swap(entry, Relaxed), Relaxed);
    }
    rule
}

/// `None` if the linker's index has no entry for `pc`.
#[inline(never)]
fn indexed_rule(module: &Module, pc: usize) -> Option<Rule> {
    let header = Some(module.eh_frame_hdr()).filter(|&header| header != 0)?;
    // SAFETY: the module is loaded, and stays so while its code is on the stack.
    let entry = unsafe { cfi::entry_at(pc, header, module.range.end) }?;
    Some(cfi::rule_at(pc, &entry).unwrap_or(Rule::UNKNOWN))
}

/// `None` if the file cannot be read just now.
#[inline(never)]
fn rule_from_file(module: &Module, pc: usize) -> Option<Rule> {
    // The loader's entry point has no entry, and is below every constructor.
    if modules::LOADER.contains(pc) {
        return Some(Rule::UNKNOWN);
    }
    let tables = module.file_tables()?;
    let rule = match tables.entry_for(pc) {
        Some(entry) => cfi::rule_at(pc, &entry),
        None if tables.code_up_to(pc).is_some_and(frame_pointer::is_set_after) => Rule::above_bp(2 * WORD, 2 * WORD),
        None => None,
    };
    Some(rule.unwrap_or(Rule::UNKNOWN))
}

/// Drops the rules for code in `range`.
pub fn forget(range: Range<usize>) {
    let tags = tag(range.start)..=tag(range.end);
    for way in CACHE.as_flattened() {
        if tags.contains(&(way.load(Relaxed) >> RULE_BITS)) {
            way.store(0, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_keeps_its_fields_or_is_refused() {
        let largest = (32 << 20) - 8;
        let rule = Rule::above_bp(largest, 248).unwrap();
        assert_eq!(rule.0 >> RULE_BITS, 0);
        assert_eq!((rule.kind(), rule.distance(), rule.saved_bp()), (Kind::AboveBp, largest, 248));
        for (distance, saved_bp) in [(largest + 8, 0), (0, 0), (12, 0), (16, 256)] {
            assert_eq!(Rule::above_sp(distance, saved_bp), None);
        }
    }

    #[test]
    fn addresses_outside_modules_have_no_rule() {
        for frame in [0, 1, 4096, 1 << 47, 0x4141_4141_4141_4141, usize::MAX] {
            assert_eq!(for_frame(frame), Rule::UNKNOWN);
        }
    }
}
