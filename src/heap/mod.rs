//! The allocator. Each module uses only those before it:
//!
//! - [`fits`]: the core: segregated fits with boundary tags, over any memory
//! - [`errors`]: what the heap can find wrong
//! - [`counters`]: what the slow paths have done, for profiles
//! - [`tuning`]: what `mallopt` has asked for
//! - [`address_map`]: what lies at an address
//! - [`pages`]: `sbrk`, `mmap`, huge pages and page attributes
//! - [`metadata`]: words that a layer above keeps about each block
//! - [`arena`]: cores behind locks, and medium blocks
//! - [`mapped`]: blocks with a mapping of their own
//! - [`slab`]: small blocks: size classes, slots and their bitmaps
//! - [`block`]: from a program's pointer to a block of any of the three kinds
//! - [`cache`]: thread caches: the hot paths, refills, and where freed blocks go
//! - [`calls`]: allocate, free and resize, for any size
//! - [`chunk`]: blocks with their metadata, for the checker
//! - [`inspect`]: statistics, the survey of pages, the verifier
//!
//! Locks, outermost first: opening an arena, the arenas, mapped blocks, metadata, private memory.

mod address_map;
mod arena;
mod block;
mod cache;
mod calls;
mod chunk;
pub mod counters;
mod errors;
mod fits;
mod inspect;
mod mapped;
mod metadata;
#[cfg(test)]
mod model;
mod pages;
mod slab;
#[cfg(test)]
mod tests;
pub mod tuning;

pub use address_map::mappings::{Mapping, Role};
pub use address_map::{owned_until, owns};
pub use arena::medium::MEDIUM_MAX;
pub use block::{Live, MetadataPair};
pub use cache::hot::{
    try_allocate, try_allocate_aligned, try_allocate_medium, try_reallocate, try_release, try_release_medium,
};
pub use cache::state::{Cache, hot_cache};
pub use cache::threads::{EXIT_KEY, after_fork_in_child, with_cache, with_own_cache};
pub use cache::upkeep::{note_tuning, trim, trim_unasked, upkeep_on_miss};
pub use calls::{allocate, allocate_zeroed, reallocate, release, reserve_ahead};
pub use chunk::{Chunk, Holder, for_each_holder, holder, try_allocate_chunk};
pub use errors::{Misuse, or_die};
pub use fits::{ALIGN, Corrupt};
pub use inspect::stats::{Stats, stats};
pub use inspect::survey::{PageUse, Surveyor, for_each_metadata_pair, largest_free_block, survey};
pub use inspect::verify::verify;
pub use mapped::{map_pool, unmap_pool};
pub use pages::attributes;
pub use slab::class::SMALL_MAX;

use core::sync::atomic::Ordering::Relaxed;

pub struct Settings {
    /// Let threads use the hot paths, where nobody else sees their calls.
    pub hot_paths: bool,
    /// Words to keep about each small block for a layer above: none, one (see [`Chunk`]) or two (see
    /// [`Live::metadata_pair`]). With any, larger blocks have two.
    pub metadata_words: usize,
    /// The break is used only if it lies at or above this address.
    pub lowest_break: usize,
    /// Called, with no lock held, when the program has overwritten the heap's own words.
    /// If it returns, a damaged bin is dropped, and anything worse ends the process.
    pub on_corruption: fn(Corrupt),
}

/// Must run once, before any other thread exists and before the first block.
pub fn start(settings: Settings) {
    metadata::WORDS_PER_SLOT.store(settings.metadata_words, Relaxed);
    errors::ON_CORRUPTION.call_once(|| settings.on_corruption);
    pages::system::LOWEST_BREAK.store(settings.lowest_break, Relaxed);
    cache::threads::start(settings.hot_paths);
}

/// Takes the heap's locks. Threads on the lock-free paths go on, and this one passes through.
pub fn hold() {
    arena::hold();
    mapped::hold();
    metadata::hold();
    EXIT_KEY.hold();
}

pub fn release_hold() {
    EXIT_KEY.release();
    metadata::release_hold();
    mapped::release_hold();
    arena::release_hold();
}
