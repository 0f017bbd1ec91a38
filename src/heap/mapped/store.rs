//! The mappings of mapped blocks, and the cache of freed ones. New pages cost far more than anything
//! else here, so freed mappings are merged where they touch, and split or grown to be used again.

use crate::heap::address_map::mappings::{Mapping, MappingTable, Role, SMALLEST};
use crate::heap::counters::{self, Event};
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::AtomicUsize;

const CACHED_MAPPINGS: usize = 32;
/// Written only by the one `Store`.
static CACHED_BYTES: AtomicUsize = AtomicUsize::new(0);

#[inline]
pub fn cached_bytes() -> usize {
    CACHED_BYTES.get()
}

#[derive(Clone, Copy)]
struct Cached {
    mapping: &'static Mapping,
    since: u64,
}

impl Cached {
    fn len(&self) -> usize {
        self.mapping.range().len()
    }
}

pub struct Store {
    registry: MappingTable,
    /// Oldest first.
    cached: heapless::Vec<Cached, CACHED_MAPPINGS>,
}

impl Store {
    pub const fn new() -> Self {
        Self { registry: MappingTable::new(), cached: heapless::Vec::new() }
    }

    pub fn map(&mut self, len: usize, align: usize, role: Role) -> Option<&'static Mapping> {
        counters::count(Event::Mmap);
        let start = memory::map_aligned(len, align)?;
        let mapping = self.registry.add(start..start + len, role);
        if mapping.is_none() {
            // SAFETY: nobody has seen the new mapping.
            unsafe { memory::unmap(start, len) };
        }
        mapping
    }

    pub fn unmap(&mut self, mapping: &'static Mapping) {
        let range = self.registry.remove(mapping);
        counters::count(Event::Munmap);
        // SAFETY: the block was freed, and is out of the table.
        unsafe { memory::unmap(range.start, range.len()) };
    }

    /// On failure nothing has changed. Merged neighbours can be two mappings to the kernel, which
    /// it will not grow as one.
    pub fn remap(&mut self, mapping: &'static Mapping, len: usize) -> Option<()> {
        let old = mapping.range();
        if len > old.len() {
            // A leap may be absurd and should not cost a table; if it is not, the copy is small.
            (len / 64 <= old.len()).then_some(())?;
            self.registry.reserve(len)?;
        }
        counters::count(Event::Mremap);
        // SAFETY: the mapping is ours.
        let remap = || unsafe { memory::remap(old.start, old.len(), len) }.map(|start| start..start + len);
        self.registry.relocate(mapping, remap)
    }

    fn uncache(&mut self, index: usize) -> Cached {
        let cached = self.cached.remove(index);
        CACHED_BYTES.set(cached_bytes() - cached.len());
        cached
    }

    fn evict(&mut self, index: usize) {
        let mapping = self.uncache(index).mapping;
        self.unmap(mapping);
    }

    fn find(&self, test: impl Fn(&Cached) -> bool) -> Option<usize> {
        self.cached.iter().position(test)
    }

    /// Adds the cached mapping at `index` to `mapping`, which it touches. Returns its age.
    fn merge(&mut self, mapping: &'static Mapping, index: usize) -> u64 {
        let neighbour = self.uncache(index);
        let (a, b) = (self.registry.remove(neighbour.mapping), mapping.range());
        self.registry.place(mapping, a.start.min(b.start)..a.end.max(b.end));
        neighbour.since
    }

    pub fn cache(&mut self, mapping: &'static Mapping, since: u64) {
        mapping.set_role(Role::Cached);
        let touches = |cached: &Cached| {
            let (a, b) = (cached.mapping.range(), mapping.range());
            a.end == b.start || b.end == a.start
        };
        while let Some(index) = self.find(touches) {
            self.merge(mapping, index);
        }
        if self.cached.is_full() {
            self.evict(0);
        }
        CACHED_BYTES.set(cached_bytes() + mapping.range().len());
        let _ = self.cached.push(Cached { mapping, since });
    }

    /// Caches what `mapping` has beyond `len`, if that is enough for a mapping.
    pub fn cache_surplus(&mut self, mapping: &'static Mapping, len: usize, since: u64) {
        let range = mapping.range();
        if range.len() >= len + SMALLEST {
            self.registry.place(mapping, range.start..range.start + len);
            match self.registry.add(range.start + len..range.end, Role::Cached) {
                Some(rest) => self.cache(rest, since),
                None => self.registry.place(mapping, range),
            }
        }
    }

    pub fn has_cached(&self, len: usize) -> bool {
        self.find(|cached| cached.len() >= len).is_some()
    }

    /// The best fit among the cached mappings, or else the largest, grown. Returns it with the
    /// number of bytes at its start that were used before.
    pub fn reuse(&mut self, len: usize) -> Option<(&'static Mapping, usize)> {
        let misfit = |&index: &usize| (self.cached[index].len() < len, self.cached[index].len().abs_diff(len));
        let index = (0..self.cached.len()).min_by_key(misfit)?;
        let Cached { mapping, since } = self.uncache(index);
        self.cache_surplus(mapping, len, since);
        let used = mapping.range().len();
        if !(len..=len + len / 4).contains(&used) && self.remap(mapping, len).is_none() {
            self.cache(mapping, since);
            return None;
        }
        mapping.set_role(Role::Live);
        Some((mapping, used.min(mapping.range().len())))
    }

    /// Grows a live mapping towards `len`, into the cached one after it.
    pub fn grow_in_place(&mut self, mapping: &'static Mapping, len: usize) {
        if let Some(index) = self.find(|cached| cached.mapping.range().start == mapping.range().end) {
            let since = self.merge(mapping, index);
            self.cache_surplus(mapping, len, since);
        }
    }

    /// Unmaps the oldest cached memory until at most `limit` bytes are left.
    pub fn shed_to(&mut self, limit: usize) {
        while cached_bytes() > limit {
            let excess = (cached_bytes() - limit).next_multiple_of(PAGE);
            let oldest = self.cached[0];
            if oldest.len() >= excess + SMALLEST && self.remap(oldest.mapping, oldest.len() - excess).is_some() {
                CACHED_BYTES.set(cached_bytes() - excess);
            } else {
                self.evict(0);
            }
        }
    }

    pub fn expire(&mut self, deadline: u64) {
        while let Some(index) = self.find(|cached| cached.since <= deadline) {
            self.evict(index);
        }
    }
}
