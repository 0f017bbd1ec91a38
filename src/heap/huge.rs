//! Huge blocks: a mapping each. Freed ones are kept for a while, merged where they touch and split
//! on reuse, because new pages cost far more than anything else here. They give way whenever the
//! program needs other memory, so they add little to its peak.

use super::counters::{self, Event};
use super::mapping::{Mapping, Registry, Role, SMALLEST};
use crate::sys::cpu;
use crate::sys::lock::Lock;
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::Plain;
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const CACHED_MAPPINGS: usize = 32;
/// Beyond this, freed blocks go back to the kernel at once.
const CACHED_BYTES: usize = 512 << 20;
/// Clearing a cached block touches all of it; a larger `calloc` is often used sparsely.
const LARGEST_CLEARED: usize = 32 << 20;
const REMEMBERED_FREES: usize = 16;

#[derive(Clone, Copy)]
struct Cached {
    mapping: &'static Mapping,
    since: u64,
}

struct Huge {
    registry: Registry,
    /// Oldest first.
    cached: heapless::Vec<Cached, CACHED_MAPPINGS>,
    live: Totals,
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

static HUGE: Lock<Huge> = Lock::new(Huge {
    registry: Registry::new(),
    cached: heapless::Vec::new(),
    live: Totals {
        blocks: 0,
        bytes: 0,
        peak_blocks: 0,
        peak_bytes: 0,
    },
    last_freed: heapless::HistoryBuf::new(),
});
/// Written under the lock.
static CACHED_LEN: AtomicUsize = AtomicUsize::new(0);
/// New pages that the arenas have touched since the cache last gave way.
static OWED: AtomicUsize = AtomicUsize::new(0);

fn mapped_len(len: usize) -> Option<usize> {
    len.max(SMALLEST).checked_next_multiple_of(PAGE)
}

impl Huge {
    fn map(&mut self, len: usize, align: usize, role: Role) -> Option<&'static Mapping> {
        counters::count(Event::Mmap);
        let start = memory::map_aligned(len, align)?;
        let mapping = self.registry.add(start..start + len, role);
        if mapping.is_none() {
            // SAFETY: nobody has seen the new mapping.
            unsafe { memory::unmap(start, len) };
        }
        mapping
    }

    fn unmap(&mut self, mapping: &'static Mapping) {
        let range = self.registry.remove(mapping);
        counters::count(Event::Munmap);
        // SAFETY: the block was freed, and is out of the table.
        unsafe { memory::unmap(range.start, range.len()) };
    }

    /// On failure nothing has changed.
    fn remap(&mut self, mapping: &'static Mapping, len: usize) -> Option<()> {
        let old = mapping.range();
        if len > old.len() {
            // A leap may be absurd and should not cost a table; if it is not, the copy is small.
            (len / 64 <= old.len()).then_some(())?;
            self.registry.reserve(len)?;
        }
        counters::count(Event::Mremap);
        // SAFETY: the mapping is ours. The table is right again before the lock is released.
        let start = unsafe { memory::remap(old.start, old.len(), len) }?;
        self.registry.place(mapping, start..start + len);
        Some(())
    }

    fn uncache(&mut self, index: usize) -> &'static Mapping {
        let Cached { mapping, .. } = self.cached.remove(index);
        CACHED_LEN.set(CACHED_LEN.get() - mapping.range().len());
        mapping
    }

    fn cache(&mut self, mapping: &'static Mapping, since: u64) {
        mapping.set_role(Role::Cached);
        let touches = |cached: &Cached| {
            let (a, b) = (cached.mapping.range(), mapping.range());
            a.end == b.start || b.end == a.start
        };
        while let Some(index) = self.cached.iter().position(touches) {
            let neighbour = self.uncache(index);
            let (a, b) = (self.registry.remove(neighbour), mapping.range());
            self.registry
                .place(mapping, a.start.min(b.start)..a.end.max(b.end));
        }
        if self.cached.is_full() {
            let oldest = self.uncache(0);
            self.unmap(oldest);
        }
        CACHED_LEN.set(CACHED_LEN.get() + mapping.range().len());
        let _ = self.cached.push(Cached { mapping, since });
    }

    /// Unmaps the oldest cached memory until at most `limit` bytes are left.
    fn shed_to(&mut self, limit: usize) {
        while CACHED_LEN.get() > limit {
            let excess = (CACHED_LEN.get() - limit).next_multiple_of(PAGE);
            let mapping = self.cached[0].mapping;
            let range = mapping.range();
            if range.len() < excess + SMALLEST {
                self.uncache(0);
                self.unmap(mapping);
            } else {
                self.registry
                    .place(mapping, range.start..range.end - excess);
                CACHED_LEN.set(CACHED_LEN.get() - excess);
                counters::count(Event::Munmap);
                // SAFETY: the tail is free, and out of the table.
                unsafe { memory::unmap(range.end - excess, excess) };
            }
        }
    }

    /// The best fit among the cached mappings, or else the largest, grown. Returns it with the
    /// number of bytes at its start that were used before.
    fn reuse(&mut self, len: usize) -> Option<(&'static Mapping, usize)> {
        let misfit = |cached: &Cached| {
            (
                cached.mapping.range().len() < len,
                cached.mapping.range().len().abs_diff(len),
            )
        };
        let (index, &Cached { since, .. }) = self
            .cached
            .iter()
            .enumerate()
            .min_by_key(|(_, cached)| misfit(cached))?;
        let mapping = self.uncache(index);
        let range = mapping.range();
        if range.len() >= len + SMALLEST {
            self.registry.place(mapping, range.start..range.start + len);
            match self
                .registry
                .add(range.start + len..range.end, Role::Cached)
            {
                Some(rest) => self.cache(rest, since),
                None => self.registry.place(mapping, range.clone()),
            }
        } else if !(len..=len + len / 4).contains(&range.len())
            && self.remap(mapping, len).is_none()
        {
            // Merged neighbours can be two mappings to the kernel, which it will not grow as one.
            self.unmap(mapping);
            return None;
        }
        mapping.set_role(Role::Live);
        Some((mapping, range.len().min(mapping.range().len())))
    }

    /// Counts a change in the live blocks, and keeps the cache from raising their peak by much.
    fn account(&mut self, blocks: isize, bytes: isize) {
        let live = &mut self.live;
        live.blocks = live.blocks.wrapping_add_signed(blocks);
        live.bytes = live.bytes.wrapping_add_signed(bytes);
        live.peak_blocks = live.peak_blocks.max(live.blocks);
        live.peak_bytes = live.peak_bytes.max(live.bytes);
        let room = live.peak_bytes + live.peak_bytes / 8 - live.bytes;
        self.shed_to(room.min(CACHED_BYTES));
    }
}

/// A block, and the part of it that is known to be zero.
pub fn allocate(len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
    let len = mapped_len(len)?;
    counters::count(Event::CacheMiss);
    let mut huge = HUGE.lock();
    let reusable = align <= PAGE && !(will_clear && len > LARGEST_CLEARED) && len <= CACHED_BYTES;
    let reused = reusable.then(|| huge.reuse(len)).flatten();
    let (mapping, dirty) = reused.or_else(|| Some((huge.map(len, align, Role::Live)?, 0)))?;
    let range = mapping.range();
    huge.account(1, range.len() as isize);
    Some((range.start, range.start + dirty..range.end))
}

/// Frees a live block. Returns how many bytes are cached now.
pub fn release(mapping: &'static Mapping) -> usize {
    let mut huge = HUGE.lock();
    // Two threads that free it at once have both seen it live.
    if mapping.role() == Role::Live {
        let range = mapping.range();
        huge.last_freed.write(range.start);
        mapping.notes.iter().for_each(|note| note.set(0));
        huge.cache(mapping, cpu::ticks());
        huge.account(-1, -(range.len() as isize));
    }
    CACHED_LEN.get()
}

/// Resizes a live block without copying it, and returns its address.
pub fn resize(mapping: &'static Mapping, len: usize) -> Option<usize> {
    let (old, len) = (mapping.range(), mapped_len(len)?);
    if (old.len() - old.len() / 4..=old.len()).contains(&len) {
        return Some(old.start);
    }
    let mut huge = HUGE.lock();
    // Room to spare makes growth in small steps cheap, and costs only address space.
    let roomy = if len > old.len() {
        mapped_len(len.max(old.len() + old.len() / 4))?
    } else {
        len
    };
    huge.remap(mapping, roomy)
        .or_else(|| huge.remap(mapping, len))?;
    huge.account(0, mapping.range().len() as isize - old.len() as isize);
    Some(mapping.range().start)
}

pub fn was_just_freed(addr: usize) -> bool {
    HUGE.lock().last_freed.contains(&addr)
}

/// The arenas are about to touch `len` new bytes.
#[inline]
pub fn make_room_for(len: usize) {
    if CACHED_LEN.get() != 0 && OWED.fetch_add(len, Relaxed) + len >= SMALLEST {
        let mut huge = HUGE.lock();
        huge.shed_to(CACHED_LEN.get().saturating_sub(OWED.swap(0, Relaxed)));
    }
}

/// Unmaps what has been cached since `deadline`. Returns its size.
pub fn expire(deadline: u64) -> usize {
    let mut huge = HUGE.lock();
    let before = CACHED_LEN.get();
    while let Some(index) = huge
        .cached
        .iter()
        .position(|cached| cached.since <= deadline)
    {
        let mapping = huge.uncache(index);
        huge.unmap(mapping);
    }
    before - CACHED_LEN.get()
}

/// Maps at least `len` bytes for a layer above to divide up.
pub fn map_pool(len: usize, align: usize) -> Option<&'static Mapping> {
    HUGE.lock().map(mapped_len(len)?, align, Role::Pool)
}

/// # Safety
/// Nothing may use the pool's memory any more.
pub unsafe fn unmap_pool(mapping: &'static Mapping) {
    HUGE.lock().unmap(mapping);
}

pub fn totals() -> Totals {
    HUGE.lock().live
}

pub fn cached_bytes() -> usize {
    CACHED_LEN.get()
}

pub fn hold() {
    HUGE.hold();
}

pub fn release_hold() {
    HUGE.release();
}
