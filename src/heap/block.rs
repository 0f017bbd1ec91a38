//! A block that the program has, of whichever kind.

use super::address_map::granules;
use super::address_map::mappings::{Mapping, Role};
use super::arena::medium::Medium;
use super::errors::Misuse;
use super::fits::ALIGN;
use super::mapped;
use super::slab::Slab;
use super::slab::slot::Slot;
use core::sync::atomic::AtomicU64;

/// A block that the program has.
#[derive(Clone, Copy)]
pub enum Live {
    Small(Slab, Slot),
    Medium(Medium),
    Mapped(&'static Mapping),
}

/// The two words about a block, when the heap keeps two. Their user zeroes them before a free.
pub type MetadataPair = [&'static AtomicU64; 2];

impl Live {
    /// The one way from a program's pointer to a block. It reads nothing through a foreign one.
    #[inline(always)]
    pub fn at(addr: usize) -> Result<Self, Misuse> {
        if let Some(slab) = Slab::open_around(addr) {
            return Ok(Self::Small(slab, slab.live_slot(addr)?));
        }
        Medium::live_at(addr).map_or_else(|| Self::mapped_at(addr), |medium| medium.map(Self::Medium))
    }

    #[inline(never)]
    fn mapped_at(addr: usize) -> Result<Self, Misuse> {
        let live = Mapping::holding(addr).filter(|mapping| mapping.role() == Role::Live);
        if let Some(mapping) = live {
            return if mapping.range().start == addr { Ok(Self::Mapped(mapping)) } else { Err(Misuse::NotABlock) };
        }
        let in_free_space =
            granules::arena(addr).is_some() && addr.is_multiple_of(ALIGN) && Medium::holding(addr).is_none();
        Err(if in_free_space || mapped::was_just_freed(addr) { Misuse::Freed } else { Misuse::NotABlock })
    }

    /// The block that the heap has just handed out.
    #[inline(always)]
    pub fn fresh(addr: usize) -> Option<Self> {
        match Slab::open_around(addr) {
            Some(slab) => Some(Self::Small(slab, slab.slot_at(addr)?)),
            None => Self::at(addr).ok(),
        }
    }

    #[inline(always)]
    pub fn capacity(self) -> usize {
        match self {
            Self::Small(slab, _) => slab.class().size(),
            Self::Medium(medium) => medium.block.capacity(),
            Self::Mapped(mapping) => mapping.range().len(),
        }
    }

    #[inline(always)]
    pub fn start(self) -> usize {
        match self {
            Self::Small(_, slot) => slot.addr(),
            Self::Medium(medium) => medium.block.payload,
            Self::Mapped(mapping) => mapping.range().start,
        }
    }

    #[inline(always)]
    pub fn metadata_pair(self) -> Option<MetadataPair> {
        match self {
            Self::Small(slab, slot) => slot_pair(slab, slab.index_around(slot.addr())),
            Self::Medium(medium) => Some(medium.metadata()?.each_ref()),
            Self::Mapped(mapping) => Some(mapping.metadata.each_ref()),
        }
    }
}

#[inline(always)]
pub fn slot_pair(slab: Slab, index: usize) -> Option<MetadataPair> {
    Some([slab.metadata(2 * index)?, slab.metadata(2 * index + 1)?])
}

/// How much to ask for when a block outgrows `capacity`. One that grows in small steps is then
/// copied a few times, not at each.
#[inline(always)]
pub fn with_room_to_grow(capacity: usize, len: usize) -> usize {
    if len > capacity { len.max(capacity + capacity / 4) } else { len }
}
