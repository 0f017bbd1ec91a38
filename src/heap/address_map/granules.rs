//! The address map for the arenas' regions: what lies in each granule of 32 KiB.

use super::entries::{Descriptor, GRANULE, MediumCells, SlotBits};
use super::sparse::{Leaf, Sparse, leaf_count};
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use core::sync::atomic::AtomicU8;

/// Larger leaves cost address space, which `ulimit -v` counts; smaller ones, a larger top level.
const SPAN_BITS: u32 = 28;
const GRANULES: usize = (1 << SPAN_BITS) / GRANULE;

#[repr(C)]
pub struct Granules {
    slabs: [Descriptor; GRANULES],
    /// The slots that a slab's owner can take, and those that other threads have returned.
    free: [SlotBits; GRANULES],
    returned: [SlotBits; GRANULES],
    starts: [MediumCells; GRANULES],
    /// The arena's index plus one, or zero outside the regions.
    arenas: [AtomicU8; GRANULES],
}

// SAFETY: it holds only atomics.
unsafe impl Leaf for Granules {
    const SPAN_BITS: u32 = SPAN_BITS;
}

type Map = Sparse<Granules, { leaf_count::<Granules>() }>;

static MAP: Map = Map::new();

#[inline(always)]
fn index(addr: usize) -> usize {
    addr / GRANULE % GRANULES
}

/// The leaf that covers `addr`.
#[inline(always)]
pub fn granules(addr: usize) -> Option<&'static Granules> {
    MAP.get(addr)
}

impl Granules {
    #[inline(always)]
    pub fn descriptor(&self, addr: usize) -> &Descriptor {
        &self.slabs[index(addr)]
    }

    #[inline(always)]
    pub fn free_slots(&self, addr: usize) -> &SlotBits {
        &self.free[index(addr)]
    }

    pub fn returned_slots(&self, addr: usize) -> &SlotBits {
        &self.returned[index(addr)]
    }
}

#[inline(always)]
pub fn starts(addr: usize) -> Option<&'static MediumCells> {
    Some(&MAP.get(addr)?.starts[index(addr)])
}

/// The index of the arena whose region holds `addr`.
#[inline(always)]
pub fn arena(addr: usize) -> Option<usize> {
    usize::from(MAP.get(addr)?.arenas[index(addr)].get()).checked_sub(1)
}

/// Gives back the pages of the map that hold only the bitmaps of `free`, which must hold no slab for now.
pub fn purge_bitmaps(free: &Range<usize>) {
    const SPAN: usize = 1 << SPAN_BITS;
    for span in (free.start & !(SPAN - 1)..free.end).step_by(SPAN) {
        let granules = (free.start.max(span) - span).div_ceil(GRANULE)..(free.end - span).min(SPAN) / GRANULE;
        for bitmaps in MAP.get(span).into_iter().flat_map(|leaf| [&leaf.free, &leaf.returned]) {
            let unused = bitmaps.get(granules.clone()).unwrap_or_default().as_ptr_range();
            let (start, end) = ((unused.start as usize).next_multiple_of(PAGE), unused.end as usize & !(PAGE - 1));
            if start < end {
                // SAFETY: the bitmaps of what is not a slab are zero, and nobody uses them.
                unsafe { memory::purge(start, end - start) };
            }
        }
    }
}

/// Gives `range` to an arena, or to none. Only the former can fail.
pub fn assign(range: Range<usize>, arena: Option<usize>) -> Option<()> {
    MAP.cover(range.start, range.end, Map::new_leaf)?;
    for addr in range.step_by(GRANULE) {
        MAP.get(addr)?.arenas[index(addr)].set(arena.map_or(0, |arena| arena as u8 + 1));
    }
    Some(())
}
