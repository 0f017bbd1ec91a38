//! The address map: "what of ours lies at this address?", for any value, in constant time, without
//! touching it. Lookups take no lock. So an address leaves the map before the kernel gets it back, and
//! nothing that a lookup follows is ever unmapped.
//!
//! - [`sparse`]: a two-level table over the whole address space
//! - [`entries`]: what is kept for each granule of 32 KiB
//! - [`granules`]: the table for the arenas' regions
//! - [`mappings`]: the table for mapped blocks and pools

pub mod entries;
pub mod granules;
pub mod mappings;
pub mod sparse;

use entries::GRANULE;
use mappings::Mapping;

/// If the heap has the memory at `addr`, the end of a stretch from there that is all the heap's.
#[inline]
pub fn owned_until(addr: usize) -> Option<usize> {
    match granules::arena(addr) {
        Some(_) => Some((addr + 1).next_multiple_of(GRANULE)),
        None => Mapping::holding(addr).map(|mapping| mapping.range().end),
    }
}

#[inline]
pub fn owns(addr: usize) -> bool {
    owned_until(addr).is_some()
}
