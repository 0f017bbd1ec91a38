//! The heap as the checker sees it: chunks, each the space of one block with its side metadata.

use super::address_map::entries::GRANULE;
use super::address_map::granules;
use super::address_map::mappings::{Mapping, Role};
use super::arena;
use super::arena::medium::Medium;
use super::cache::state::Cache;
use super::slab::Slab;
use super::slab::class::Class;
use crate::sys::cpu;
use core::sync::atomic::AtomicU64;

const PREFETCH_AHEAD: u32 = 2;

/// The space of one block, live or free, and the words that the layer above keeps about it. They
/// are zero in new space, and otherwise as that layer left them.
#[derive(Clone, Copy)]
pub struct Chunk {
    pub start: usize,
    pub len: usize,
    pub metadata: &'static AtomicU64,
    /// Slots have no second word.
    pub second_metadata: Option<&'static AtomicU64>,
}

pub enum Holder {
    Chunk(Chunk),
    Pool(&'static Mapping),
}

impl Chunk {
    #[inline(always)]
    fn of_slot(slab: Slab, class: Class, index: usize) -> Option<Self> {
        let len = class.size();
        Some(Self { start: slab.base + index * len, len, metadata: slab.metadata(index)?, second_metadata: None })
    }

    #[inline(always)]
    fn with_two_words(start: usize, len: usize, [metadata, second]: &'static [AtomicU64; 2]) -> Self {
        Self { start, len, metadata, second_metadata: Some(second) }
    }

    #[inline(always)]
    fn of_medium(medium: Medium) -> Option<Self> {
        Some(Self::with_two_words(medium.block.payload, medium.block.capacity(), medium.metadata()?))
    }

    fn of_mapping(mapping: &'static Mapping) -> Self {
        Self::with_two_words(mapping.range().start, mapping.range().len(), &mapping.metadata)
    }

    /// The slot that starts at `addr`.
    #[inline(always)]
    pub fn slot_at(addr: usize) -> Option<Self> {
        let slab = Slab::holding(addr)?;
        let metadata = slab.metadata(slab.index_at(addr)?)?;
        Some(Self { start: addr, len: slab.class().size(), metadata, second_metadata: None })
    }

    /// The medium block that starts at `addr`.
    #[inline(always)]
    pub fn medium_at(addr: usize) -> Option<Self> {
        Self::of_medium(Medium::at(addr)?)
    }

    /// The quick part of [`holder`]: it finds only slots, carved or not.
    #[inline(always)]
    pub fn slot_holding(addr: usize) -> Option<Self> {
        let slab = Slab::holding(addr)?;
        let index = slab.index_around(addr);
        let metadata = slab.metadata(index)?;
        let len = slab.class().size();
        Some(Self { start: slab.base + index * len, len, metadata, second_metadata: None })
    }
}

/// `try_allocate`, for a heap that keeps one word for each slot. The layer above writes to every slot and
/// its metadata, so it starts to load both for a later one.
#[inline(always)]
pub fn try_allocate_chunk(cache: &Cache, len: usize) -> Option<Chunk> {
    let class = cache.bins.class_for(len)?;
    let start = cache.bins.pop(class)?.hand_out().get();
    let slab = Slab::holding(start)?;
    let metadata = slab.metadata(slab.index_around(start))?;
    // Slots of other slabs came from recent frees, and are at hand.
    let later = cache.bins.upcoming(class, PREFETCH_AHEAD);
    let later = core::hint::select_unpredictable(later ^ start < GRANULE, later, start);
    [later, later + len - 1].into_iter().for_each(cpu::prefetch);
    cpu::prefetch(slab.metadata(slab.index_around(later))?.as_ptr() as usize);
    Some(Chunk { start, len: class.size(), metadata, second_metadata: None })
}

/// Finds blocks only while the heap keeps metadata.
#[inline]
pub fn holder(addr: usize) -> Option<Holder> {
    if granules::arena(addr).is_some() {
        return Chunk::slot_holding(addr).or_else(|| Chunk::of_medium(Medium::holding(addr)?)).map(Holder::Chunk);
    }
    of_mapping(Mapping::holding(addr)?)
}

fn of_mapping(mapping: &'static Mapping) -> Option<Holder> {
    match mapping.role() {
        Role::Live => Some(Holder::Chunk(Chunk::of_mapping(mapping))),
        Role::Pool => Some(Holder::Pool(mapping)),
        Role::Cached | Role::Unused => None,
    }
}

/// Visits every chunk and pool. The heap must be paused.
pub fn for_each_holder(mut visit: impl FnMut(Holder)) {
    arena::for_each_granule(|granule| match Slab::open_around(granule) {
        Some(slab) => {
            let class = slab.class();
            (0..slab.carved())
                .filter_map(|index| Chunk::of_slot(slab, class, index))
                .map(Holder::Chunk)
                .for_each(&mut visit);
        }
        None => Medium::starting_in(granule).filter_map(Chunk::of_medium).map(Holder::Chunk).for_each(&mut visit),
    });
    Mapping::all().filter_map(of_mapping).for_each(visit);
}
