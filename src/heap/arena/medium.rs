//! Medium blocks: blocks of the core that the program gets directly, and their place in the map.
//!
//! Each is at least a KiB long, so at most one starts in any KiB. The map holds its size and state,
//! so freeing one trusts nothing that the program could have overwritten.

use crate::heap::address_map::entries::{CELL, CELLS, GRANULE, MediumCells};
use crate::heap::address_map::granules;
use crate::heap::errors::Misuse;
use crate::heap::fits::{self, ALIGN, Used};
use crate::heap::metadata;
use crate::sys::cpu;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::Ordering::{AcqRel, Acquire};
use core::sync::atomic::{AtomicU32, AtomicU64};

/// Larger blocks get a mapping, which can grow without a copy.
pub const MEDIUM_MAX: usize = 1 << 20;
/// The most that an arena is asked for, when a mapped block gets no mapping.
pub const LARGEST: usize = 1 << 40;
/// A cell is zero, or `size / 16 << 8 | offset in the cell / 16 << 2 | state`.
const LIVE: u32 = 1;
const CACHED: u32 = 2;
/// The largest size that a cell can hold. It stands for all larger ones too.
const OVERSIZE: usize = (u32::MAX >> 8) as usize * ALIGN;

pub fn block_size(len: usize) -> usize {
    fits::block_size(len).max(CELL)
}

/// A medium block that is live or in a thread's cache.
#[derive(Clone, Copy)]
pub struct Medium {
    pub block: Used,
    starts: &'static MediumCells,
}

impl Medium {
    /// Enters a block that has just been carved, as live. Fails only for want of metadata.
    pub fn enter(block: Used) -> Option<Self> {
        let starts = granules::starts(block.payload)?;
        if metadata::is_kept() && starts.metadata.load(Acquire) == 0 {
            let new = metadata::allocate(2 * CELLS)?;
            if starts.metadata.compare_exchange(0, new, AcqRel, Acquire).is_err() {
                metadata::release(new);
            }
        }
        let medium = Self { block, starts };
        medium.set_extent();
        Some(medium)
    }

    /// A block that is in the map.
    #[inline(always)]
    pub fn of(block: Used) -> Option<Self> {
        Some(Self { block, starts: granules::starts(block.payload)? })
    }

    /// Records a live block's new size.
    pub fn resized(self, block: Used) {
        Self { block, ..self }.set_extent();
    }

    fn set_extent(self) {
        let Used { payload, size } = self.block;
        let later_granules =
            ((payload + 1).next_multiple_of(GRANULE)..payload + self.block.capacity()).step_by(GRANULE);
        for granule in later_granules {
            if let Some(starts) = granules::starts(granule) {
                starts.reach.set(granule - payload);
            }
        }
        if size >= OVERSIZE {
            self.starts.oversize.set(size);
        }
        Self { block: Used { payload, size: size.min(OVERSIZE) }, ..self }.set_state(LIVE);
    }

    #[inline(always)]
    fn cell(self) -> &'static AtomicU32 {
        &self.starts.cells[self.block.payload / CELL % CELLS]
    }

    #[inline(always)]
    fn set_state(self, state: u32) {
        let Used { payload, size } = self.block;
        self.cell().set(((size / ALIGN) << 8 | (payload % CELL / ALIGN) << 2) as u32 | state);
    }

    #[inline(always)]
    pub fn set_live(self, live: bool) {
        debug_assert!(self.block.size < OVERSIZE);
        self.set_state(if live { LIVE } else { CACHED });
    }

    #[inline(always)]
    pub fn is_live(self) -> bool {
        self.cell().get() & LIVE != 0
    }

    /// Takes the block out of the map, before it goes back to the core.
    pub fn into_block(self) -> Used {
        self.cell().set(0);
        self.block
    }

    /// The block that starts in the KiB around `addr`.
    #[inline(always)]
    fn in_cell(starts: &'static MediumCells, addr: usize) -> Option<Self> {
        let cell = starts.cells[addr / CELL % CELLS].get() as usize;
        let payload = (addr & !(CELL - 1)) + (cell >> 2) % (CELL / ALIGN) * ALIGN;
        let mut size = (cell >> 8) * ALIGN;
        if size == OVERSIZE {
            cpu::rarely();
            size = starts.oversize.get();
        }
        (cell != 0).then_some(Self { block: Used { payload, size }, starts })
    }

    #[inline(always)]
    pub fn at(payload: usize) -> Option<Self> {
        Self::in_cell(granules::starts(payload)?, payload).filter(|medium| medium.block.payload == payload)
    }

    /// The one way from a program's pointer to a medium block.
    #[inline(always)]
    pub fn live_at(payload: usize) -> Option<Result<Self, Misuse>> {
        Self::at(payload).map(|medium| if medium.is_live() { Ok(medium) } else { Err(Misuse::Freed) })
    }

    /// The block whose payload holds `addr`. It looks at one granule's cells at most.
    #[inline]
    pub fn holding(addr: usize) -> Option<Self> {
        let (starts, granule) = (granules::starts(addr)?, addr & !(GRANULE - 1));
        let nearest = (0..addr % GRANULE / CELL + 1)
            .rev()
            .find_map(|cell| Self::in_cell(starts, granule + cell * CELL).filter(|medium| medium.block.payload <= addr))
            .or_else(|| Self::at(granule.wrapping_sub(starts.reach.get())))?;
        (addr.wrapping_sub(nearest.block.payload) < nearest.block.capacity()).then_some(nearest)
    }

    pub fn starting_in(granule: usize) -> impl Iterator<Item = Self> {
        let cells = granules::starts(granule)
            .map(|starts| (0..CELLS).filter_map(move |cell| Self::in_cell(starts, granule + cell * CELL)));
        cells.into_iter().flatten()
    }

    #[inline(always)]
    pub fn metadata(self) -> Option<&'static [AtomicU64; 2]> {
        let metadata = self.starts.metadata.load(Acquire) as *const [AtomicU64; 2];
        // SAFETY: there are two words for each cell, and they are never released.
        (!metadata.is_null()).then(|| unsafe { &*metadata.add(self.block.payload / CELL % CELLS) })
    }
}
