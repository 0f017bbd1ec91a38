//! Mapped blocks: those over 1 MiB, which get a mapping each. Freed ones are kept for a while, but give
//! way whenever the program needs other memory, so they add little to its peak.
//!
//! - [`density`]: whether the program touches all of such blocks, so that huge pages pay
//! - [`store`]: the mappings, and the cache of freed ones

mod density;
mod store;

pub use store::cached_bytes;

use super::address_map::mappings::{Mapping, Role, SMALLEST};
use super::counters::{self, Event};
use super::pages::huge_pages;
use super::{arena, tuning};
use crate::sys::lock::Lock;
use crate::sys::memory::{HUGE_PAGE, PAGE};
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{cpu, locked};
use core::ops::Range;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use density::Density;
use store::Store;

/// Beyond this, freed blocks go back to the kernel at once.
const MOST_CACHED: usize = 512 << 20;
/// Clearing a cached block touches all of it; a larger `calloc` is often used sparsely.
pub const LARGEST_CLEARED: usize = 32 << 20;
const REMEMBERED_FREES: usize = 16;

struct Mapped {
    store: Store,
    density: Density,
    live: Totals,
    /// The peak at which the arenas were last asked to give way.
    peak_at_purge: usize,
    /// So that a second free is called one, though the mapping may be gone.
    last_freed: heapless::HistoryBuf<usize, REMEMBERED_FREES>,
}

#[derive(Clone, Copy, Debug)]
pub struct Totals {
    pub blocks: usize,
    pub bytes: usize,
    pub peak_blocks: usize,
    pub peak_bytes: usize,
}

static MAPPED: Lock<Mapped> = Lock::new(Mapped {
    store: Store::new(),
    density: Density::new(),
    live: Totals { blocks: 0, bytes: 0, peak_blocks: 0, peak_bytes: 0 },
    peak_at_purge: 0,
    last_freed: heapless::HistoryBuf::new(),
});

/// New pages that the arenas have touched since the cache last gave way.
static OWED: AtomicUsize = AtomicUsize::new(0);

/// The kernel aligns a mapping for huge pages only if its length is a multiple of them.
fn mapped_len(len: usize) -> Option<usize> {
    len.max(SMALLEST).checked_next_multiple_of(if len >= 8 * HUGE_PAGE { HUGE_PAGE } else { PAGE })
}

fn most_cached() -> usize {
    if tuning::MMAP_THRESHOLD.get().is_some() || locked::future_limit().is_some() {
        return 0;
    }
    MOST_CACHED.min(tuning::kept_bytes().unwrap_or(usize::MAX))
}

/// Whether the program lets a block of `len` bytes have a mapping.
pub fn is_allowed(len: usize) -> bool {
    len >= tuning::MMAP_THRESHOLD.get().unwrap_or(0) && tuning::MMAP_MAX.get().is_none_or(|most| totals().blocks < most)
}

impl Mapped {
    /// Counts a change in the live blocks, and keeps the cache from raising their peak by much.
    fn account(&mut self, blocks: isize, bytes: isize) {
        let live = &mut self.live;
        live.blocks = live.blocks.wrapping_add_signed(blocks);
        live.bytes = live.bytes.wrapping_add_signed(bytes);
        live.peak_blocks = live.peak_blocks.max(live.blocks);
        live.peak_bytes = live.peak_bytes.max(live.bytes);
        let room = live.peak_bytes + live.peak_bytes / 2 - live.bytes;
        self.store.shed_to(room.min(most_cached()));
    }

    /// Whether the peak has risen enough for the arenas' idle pages to give way. It is true only a
    /// logarithmic number of times, so a program that needs those pages again loses little.
    fn has_outgrown_last_purge(&mut self) -> bool {
        let outgrown = self.live.peak_bytes > self.peak_at_purge + self.peak_at_purge / 4;
        if outgrown {
            self.peak_at_purge = self.live.peak_bytes;
        }
        outgrown
    }
}

/// A block, and the part of it that is known to be zero.
pub fn allocate(len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
    let len = mapped_len(len)?;
    counters::count(Event::CacheMiss);
    let mut mapped = MAPPED.lock();
    let reusable = align <= PAGE && !(will_clear && len > LARGEST_CLEARED) && len <= MOST_CACHED;
    // While the heap is growing, a cached mapping is grown too. Below its peak they stay as they are,
    // because each will soon fit something, and neighbours can merge only if they do not move.
    let worth_it = mapped.store.has_cached(len) || mapped.live.bytes + len > mapped.live.peak_bytes;
    let reused = (reusable && worth_it).then(|| mapped.store.reuse(len)).flatten();
    let (mapping, dirty) = reused.or_else(|| Some((mapped.store.map(len, align, Role::Live)?, 0)))?;
    let range = mapping.range();
    mapped.account(1, range.len() as isize);
    // A cleared block may be a sparse table, whatever came before it.
    let is_dense = !will_clear && mapped.density.allows(len, range.len() - dirty);
    let purge = mapped.has_outgrown_last_purge();
    drop(mapped);
    if purge && tuning::trims_freely() {
        arena::purge(u64::MAX);
    }
    if is_dense {
        // SAFETY: the block is new, and those before it were used throughout.
        unsafe { huge_pages::request(range.clone(), range.start + dirty) };
    }
    Some((range.start, range.start + dirty..range.end))
}

/// Frees a live block. Returns how many bytes are cached now.
pub fn release(mapping: &'static Mapping) -> usize {
    let mut mapped = MAPPED.lock();
    // Two threads that free it at once have both seen it live.
    if mapping.role() == Role::Live {
        let range = mapping.range();
        mapped.last_freed.write(range.start);
        mapping.metadata.iter().for_each(|metadata| metadata.set(0));
        mapped.store.cache(mapping, cpu::ticks());
        mapped.account(-1, -(range.len() as isize));
    }
    cached_bytes()
}

/// Resizes a live block without copying it, and returns its address. `None` also if a copy to
/// pages that are resident would cost less than new pages.
pub fn resize(mapping: &'static Mapping, len: usize) -> Option<usize> {
    let (old, len) = (mapping.range().len(), mapped_len(len)?);
    if (old - old / 4..=old).contains(&len) {
        return Some(mapping.range().start);
    }
    let mut mapped = MAPPED.lock();
    let resized = if len < old {
        mapped.store.cache_surplus(mapping, len, cpu::ticks());
        true
    } else {
        // Chunk to spare makes growth in small steps cheap, and costs only address space.
        let roomy = mapped_len(len.max(old + old / 4))?;
        mapped.store.grow_in_place(mapping, roomy);
        mapping.range().len() >= len
            || !mapped.store.has_cached(roomy)
                && [roomy, len].into_iter().any(|len| mapped.store.remap(mapping, len).is_some())
    };
    let range = mapping.range();
    mapped.account(0, range.len() as isize - old as isize);
    // In a smaller block, a last huge page that is hardly used would be much of it.
    if old >= 4 * HUGE_PAGE && mapped.density.allows(len, range.len().saturating_sub(old)) {
        drop(mapped);
        // SAFETY: the program has not seen the part that was added.
        unsafe { huge_pages::request(range.clone(), range.start + old) };
    }
    resized.then_some(range.start)
}

pub fn was_just_freed(addr: usize) -> bool {
    MAPPED.lock().last_freed.contains(&addr)
}

/// The arenas are about to touch `len` new bytes.
#[inline]
pub fn make_room_for(len: usize) {
    if cached_bytes() != 0 && OWED.fetch_add(len, Relaxed) + len >= SMALLEST {
        let mut mapped = MAPPED.lock();
        mapped.store.shed_to(cached_bytes().saturating_sub(OWED.swap(0, Relaxed)));
    }
}

/// Unmaps what has been cached since `deadline`. Returns its size.
pub fn expire(deadline: u64) -> usize {
    let mut mapped = MAPPED.lock();
    let before = cached_bytes();
    mapped.store.expire(deadline);
    before - cached_bytes()
}

/// Maps at least `len` bytes for a layer above to divide up.
pub fn map_pool(len: usize, align: usize) -> Option<&'static Mapping> {
    MAPPED.lock().store.map(mapped_len(len)?, align, Role::Pool)
}

/// # Safety
/// Nothing may use the pool's memory any more.
pub unsafe fn unmap_pool(mapping: &'static Mapping) {
    MAPPED.lock().store.unmap(mapping);
}

pub fn totals() -> Totals {
    MAPPED.lock().live
}

pub fn hold() {
    MAPPED.hold();
}

pub fn release_hold() {
    MAPPED.release();
}
