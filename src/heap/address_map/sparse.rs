//! A two-level table over the whole address space, whose leaves are made on demand and never go.

use crate::sys::private;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{AcqRel, Acquire};

/// Linux maps nothing higher unless it is asked to.
const ADDRESS_BITS: u32 = 47;

/// # Safety
/// All-zero bytes must be a valid value.
pub unsafe trait Leaf: Sync + 'static {
    /// One leaf covers `1 << SPAN_BITS` addresses.
    const SPAN_BITS: u32;
}

pub const fn leaf_count<L: Leaf>() -> usize {
    1 << (ADDRESS_BITS - L::SPAN_BITS)
}

pub struct Sparse<L, const LEAVES: usize>([AtomicPtr<L>; LEAVES]);

impl<L: Leaf, const LEAVES: usize> Sparse<L, LEAVES> {
    pub const fn new() -> Self {
        Self([const { AtomicPtr::new(core::ptr::null_mut()) }; LEAVES])
    }

    /// Safe for any value of `addr`.
    #[inline(always)]
    pub fn get(&self, addr: usize) -> Option<&'static L> {
        let leaf = self.0.get(addr >> L::SPAN_BITS)?.load(Acquire);
        // SAFETY: only permanent, zeroed leaves are stored.
        unsafe { leaf.as_ref() }
    }

    pub fn new_leaf() -> Option<&'static L> {
        // SAFETY: `Leaf` promises that zero is valid.
        unsafe { private::zeroed::<L>() }.map(|leaf| &*leaf)
    }

    /// Makes sure that `get` succeeds from `start` up to `end`, with leaves from `supply`.
    pub fn cover(&self, start: usize, end: usize, mut supply: impl FnMut() -> Option<&'static L>) -> Option<()> {
        for slot in self.0.get(start >> L::SPAN_BITS..=(end - 1) >> L::SPAN_BITS)? {
            if slot.load(Acquire).is_null() {
                let leaf = core::ptr::from_ref(supply()?).cast_mut();
                // The loser of a race wastes only address space.
                let _ = slot.compare_exchange(core::ptr::null_mut(), leaf, AcqRel, Acquire);
            }
        }
        Some(())
    }
}
