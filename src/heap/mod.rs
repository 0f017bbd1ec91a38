//! The allocator. `cache` holds the hot paths, `blocks` the way in for everything else, and `fits`
//! the core that all but huge blocks come from.
//!
//! Locks, outermost first: opening an arena, the arenas, huge blocks, metadata, private memory.

mod arena;
pub mod attributes;
mod bins;
mod blocks;
mod cache;
mod class;
pub mod counters;
mod fits;
mod free_slots;
mod handoff;
mod huge;
mod huge_pages;
mod map;
mod mapping;
mod medium;
mod medium_cache;
mod metadata;
#[cfg(test)]
mod model;
mod remote;
mod room;
mod slab;
mod small;
mod sparse;
mod stats;
mod survey;
mod system;
#[cfg(test)]
mod tests;
mod threads;
pub mod tuning;
mod upkeep;
mod verify;

pub use blocks::Live;
pub use cache::{Cache, hot};
pub use class::SMALL_MAX;
pub use fits::{ALIGN, Corrupt};
pub use huge::{map_pool, unmap_pool};
pub use mapping::{Mapping, Role};
pub use medium::MEDIUM_MAX;
pub use room::{Chunk, Holder, for_each_holder, holder, owned_until, owns};
pub use stats::{Stats, stats};
pub use survey::{PageUse, Surveyor, Tally, for_each_tally, largest_free_block, survey};
pub use threads::{EXIT_KEY, after_fork_in_child, with_cache, with_own_cache};
pub use upkeep::{trim, trim_unasked};
pub use verify::verify;

use crate::sys::lock::Lock;
use crate::sys::signal;
use core::sync::atomic::{self, AtomicUsize, Ordering::Relaxed};

/// Why a pointer cannot be freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misuse {
    Freed,
    NotABlock,
}

pub struct Settings {
    /// Let threads use the hot paths, where nobody else sees their calls.
    pub hot_paths: bool,
    /// Words to keep about each small block for a layer above: none, one (see [`Chunk`]) or two (see
    /// [`Live::tally`]). With any, larger blocks have two.
    pub metadata_words: usize,
    /// The break is used only if it lies at or above this address.
    pub lowest_break: usize,
    /// Called, with no lock held, when the program has overwritten the heap's own words.
    /// If it returns, a damaged bin is dropped, and anything worse ends the process.
    pub on_corruption: fn(Corrupt),
}

static SLOT_METADATA_WORDS: AtomicUsize = AtomicUsize::new(0);
static ON_CORRUPTION: Lock<fn(Corrupt)> = Lock::new(|corrupt| panic!("{corrupt:?}"));

/// Must run once, before any other thread exists and before the first block.
pub fn start(settings: Settings) {
    SLOT_METADATA_WORDS.store(settings.metadata_words, Relaxed);
    *ON_CORRUPTION.lock() = settings.on_corruption;
    system::LOWEST_BREAK.store(settings.lowest_break, Relaxed);
    threads::start(settings.hot_paths);
}

fn slot_metadata_words() -> usize {
    SLOT_METADATA_WORDS.load(Relaxed)
}

fn keeps_metadata() -> bool {
    slot_metadata_words() != 0
}

#[cold]
fn report_corruption(corrupt: Corrupt) {
    let report = *ON_CORRUPTION.lock();
    report(corrupt);
}

#[inline(always)]
pub fn or_die<T>(result: Result<T, Corrupt>) -> T {
    #[cold]
    fn die(corrupt: Corrupt) -> ! {
        report_corruption(corrupt);
        signal::die_of(libc::SIGABRT)
    }
    result.unwrap_or_else(|corrupt| die(corrupt))
}

/// Takes the heap's locks. Threads on the lock-free paths go on, and this one passes through.
pub fn hold() {
    arena::hold();
    huge::hold();
    metadata::hold();
    EXIT_KEY.hold();
}

pub fn release_hold() {
    EXIT_KEY.release();
    metadata::release_hold();
    huge::release_hold();
    arena::release_hold();
}
