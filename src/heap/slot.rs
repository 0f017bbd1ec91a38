//! A free slot of a slab.
//!
//! ```text
//! | next, encoded | its slab's mark | ...
//! ```
//!
//! The mark catches a second free. Both words are cleared when the slot is handed out.

use super::fits::ALIGN;
use crate::sys::random;
use crate::sys::relaxed::Plain;
use core::num::NonZeroUsize;
use core::sync::atomic::AtomicUsize;

/// Bits that no slot's address has.
const IMPOSSIBLE: usize = !((1 << 47) - ALIGN);

/// Decoding multiplies, so that a change to any byte of a link reaches the impossible bits.
const ENCODE: usize = 0x2545_f491;
const DECODE: usize = 0x0286_bca1_4144_4c71;
const _: () = assert!(ENCODE.wrapping_mul(DECODE) == 1);

static KEY: AtomicUsize = AtomicUsize::new(0);

/// Must run before the first slab is made.
pub fn choose_key() {
    // With the top bit set, a link overwritten with zero or a pointer decodes to nonsense.
    KEY.set(random::key() as usize | 1 << 63);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(NonZeroUsize);

impl Slot {
    /// # Safety
    /// `addr` must be zero, or the start of a slot that is free or being freed, on a list that
    /// only the caller uses.
    #[inline(always)]
    pub unsafe fn at(addr: usize) -> Option<Self> {
        NonZeroUsize::new(addr).map(Self)
    }

    #[inline(always)]
    pub fn addr(self) -> usize {
        self.0.get()
    }

    #[inline(always)]
    fn word(self, index: usize) -> &'static AtomicUsize {
        // SAFETY: every slot is aligned and holds at least two words.
        unsafe { AtomicUsize::from_ptr((self.addr() as *mut usize).add(index)) }
    }

    #[inline(always)]
    pub fn mark(self) -> usize {
        self.word(1).get()
    }

    #[inline(always)]
    pub fn set_mark(self, mark: usize) {
        self.word(1).set(mark);
    }

    #[inline(always)]
    pub fn set_next(self, next: usize) {
        self.word(0).set((next ^ KEY.get()).wrapping_mul(ENCODE));
    }

    /// The address of the next slot or zero; `None` if the program has overwritten the link.
    #[inline(always)]
    pub fn next(self) -> Option<usize> {
        let next = self.word(0).get().wrapping_mul(DECODE) ^ KEY.get();
        (next & IMPOSSIBLE == 0).then_some(next)
    }

    #[inline(always)]
    pub fn hand_out(self) -> usize {
        // SAFETY: the slot is off its list and holds at least two words.
        unsafe { (self.addr() as *mut [usize; 2]).write([0; 2]) };
        self.addr()
    }
}
