//! A free slot. It holds nothing that is followed:
//!
//! ```text
//! | seal: its own address, negated | its slab's mark | ...
//! ```
//!
//! The mark catches a second free. The seal catches a write to the slot, or a second free after one,
//! when the slot is next handed out.

use crate::sys::relaxed::RelaxedAccess;
use core::num::NonZeroUsize;
use core::sync::atomic::AtomicUsize;

/// The start of a slot that is free, or is being freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Slot(NonZeroUsize);

impl Slot {
    /// # Safety
    /// `addr` must be zero, or the start of such a slot that only the caller uses.
    #[inline(always)]
    pub unsafe fn at(addr: usize) -> Option<Self> {
        NonZeroUsize::new(addr).map(Self)
    }

    #[inline(always)]
    pub fn addr(self) -> usize {
        self.0.get()
    }

    #[inline(always)]
    fn words(self) -> &'static [AtomicUsize; 2] {
        // SAFETY: every slot is aligned and holds at least two words.
        unsafe { &*(self.addr() as *const [AtomicUsize; 2]) }
    }

    #[inline(always)]
    pub fn seal(self, mark: usize) {
        self.words()[0].set(self.addr().wrapping_neg());
        self.words()[1].set(mark);
    }

    #[inline(always)]
    pub fn mark(self) -> usize {
        self.words()[1].get()
    }

    #[inline(always)]
    pub fn is_sealed(self) -> bool {
        self.words()[0].get().wrapping_add(self.addr()) == 0
    }

    #[inline(always)]
    pub fn hand_out(self) -> NonZeroUsize {
        // SAFETY: the slot is out of its bin, and holds at least two words.
        unsafe { (self.addr() as *mut [usize; 2]).write([0; 2]) };
        self.0
    }
}
