//! Remembers which errors were reported, so that a repeat only counts.

use super::journal::Position;
use crate::sys::{memory, process};
use core::hash::{Hash, Hasher};
use core::ops::Range;

const SLOTS: usize = 1 << 14;
/// Distinct errors of one process. The empty slots beyond it keep searches short.
const MOST: usize = SLOTS / 4 * 3;

#[derive(Clone, Copy)]
struct Slot {
    /// 0 while the slot is empty.
    key: u64,
    position: Position,
}

type Slots = [Slot; SLOTS];

/// The table is a mapping of its own, because `sys::private` has a lock, and a signal handler that
/// reports may have interrupted its holder.
pub struct Repeats {
    slots: Option<&'static mut Slots>,
    len: usize,
}

impl Repeats {
    pub const fn new() -> Self {
        Self { slots: None, len: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.len == MOST
    }

    pub fn find(&mut self, key: u64) -> Option<Position> {
        let slot = self.slot(key)?;
        (slot.key != 0).then_some(slot.position)
    }

    /// The table must not be full, or have the key.
    pub fn insert(&mut self, key: u64, position: Position) {
        if self.slots.is_none() && process::may_map() {
            // SAFETY: the mapping is new, and zeros are empty slots.
            self.slots = memory::map(size_of::<Slots>()).map(|at| unsafe { &mut *(at as *mut Slots) });
        }
        if let Some(slot) = self.slot(key) {
            *slot = Slot { key, position };
            self.len += 1;
        }
    }

    fn slot(&mut self, key: u64) -> Option<&mut Slot> {
        let slots = self.slots.as_mut()?;
        let home = (key >> (u64::BITS - SLOTS.ilog2())) as usize;
        let mut path = (home..home + SLOTS).map(|index| index % SLOTS);
        let index = path.find(|&index| [0, key].contains(&slots[index].key))?;
        Some(&mut slots[index])
    }

    pub fn mapping(&self) -> Option<Range<usize>> {
        let slots = self.slots.as_ref()?.as_ptr_range();
        Some(slots.start as usize..slots.end as usize)
    }
}

impl Drop for Repeats {
    fn drop(&mut self) {
        if let Some(mapping) = self.mapping() {
            // SAFETY: the mapping is ours.
            unsafe { memory::unmap(mapping.start, mapping.len()) };
        }
    }
}

/// A hash that is never zero, and the same in every process.
pub fn key(value: impl Hash) -> u64 {
    #[expect(deprecated, reason = "its replacement is in std")]
    let mut hasher = core::hash::SipHasher::new();
    value.hash(&mut hasher);
    hasher.finish() | 1
}
