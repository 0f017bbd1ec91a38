//! The address map for blocks and pools that have a mapping of their own.
//!
//! Mappings are at least a MiB long but only page-aligned. Each MiB's entry names the mapping that
//! holds its last byte, so the mapping around any address is in one of two entries.

use super::sparse::{Leaf, Sparse, leaf_count};
use crate::heap::counters;
use crate::sys::private;
use crate::sys::relaxed::RelaxedAccess;
use core::ops::Range;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, fence};

pub const SMALLEST: usize = 1 << 20;
const SPAN_BITS: u32 = 33;
const ENTRIES: usize = (1 << SPAN_BITS) / SMALLEST;

struct Entries {
    mappings: [AtomicPtr<Mapping>; ENTRIES],
    next_spare: AtomicPtr<Entries>,
}

// SAFETY: it holds only atomics.
unsafe impl Leaf for Entries {
    const SPAN_BITS: u32 = SPAN_BITS;
}

type Table = Sparse<Entries, { leaf_count::<Entries>() }>;

static TABLE: Table = Table::new();
static ALL: AtomicPtr<Mapping> = AtomicPtr::new(ptr::null_mut());

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Role {
    /// The descriptor waits to be used again.
    Unused,
    /// A mapped block that the program has.
    Live,
    /// Freed, and kept for a while.
    Cached,
    /// Memory that a layer above divides up itself.
    Pool,
}

/// A descriptor. They are never freed, so a lookup that races with an unmap cannot fault.
pub struct Mapping {
    /// Odd while `start` and `len` are changing, or name addresses that the kernel may have back.
    version: AtomicU32,
    start: AtomicUsize,
    len: AtomicUsize,
    role: AtomicU8,
    pub metadata: [AtomicU64; 2],
    next: AtomicPtr<Mapping>,
    next_unused: AtomicPtr<Mapping>,
}

fn follow<T>(link: &AtomicPtr<T>) -> Option<&'static T> {
    // SAFETY: links here are null or point to permanent memory.
    unsafe { link.load(Acquire).as_ref() }
}

fn link_to<T>(target: Option<&T>) -> *mut T {
    target.map_or(ptr::null(), ptr::from_ref).cast_mut()
}

fn entry(addr: usize) -> Option<&'static AtomicPtr<Mapping>> {
    Some(&TABLE.get(addr)?.mappings[addr / SMALLEST % ENTRIES])
}

impl Mapping {
    #[inline]
    pub fn holding(addr: usize) -> Option<&'static Self> {
        let from = |probe| follow(entry(probe)?).filter(|mapping| mapping.surely_holds(addr));
        from(addr).or_else(|| from(addr.wrapping_sub(SMALLEST)))
    }

    /// A sequence lock with no retry: a mapping changes only while the program may not use it.
    #[inline]
    fn surely_holds(&self, addr: usize) -> bool {
        let version = self.version.load(Acquire);
        let holds = self.range().contains(&addr);
        fence(Acquire);
        holds && version.is_multiple_of(2) && self.version.get() == version
    }

    /// Lookups miss the mapping while `change` runs. Calls may nest. The caller has the registry.
    fn hidden<T>(&self, change: impl FnOnce() -> T) -> T {
        let before = self.version.get();
        self.version.set(before | 1);
        fence(Release);
        let result = change();
        self.version.store(before.wrapping_add(if before.is_multiple_of(2) { 2 } else { 0 }), Release);
        result
    }

    pub fn all() -> impl Iterator<Item = &'static Self> {
        core::iter::successors(follow(&ALL), |mapping| follow(&mapping.next))
            .filter(|mapping| mapping.role() != Role::Unused)
    }

    #[inline]
    pub fn range(&self) -> Range<usize> {
        let start = self.start.get();
        start..start.wrapping_add(self.len.get())
    }

    #[inline]
    pub fn role(&self) -> Role {
        [Role::Unused, Role::Live, Role::Cached, Role::Pool][usize::from(self.role.load(Acquire) % 4)]
    }

    pub fn set_role(&self, role: Role) {
        self.role.store(role as u8, Release);
    }
}

/// The right to change the table. There is one, behind the lock of the mapped blocks.
pub struct MappingTable {
    unused: Option<&'static Mapping>,
    spare_leaves: Option<&'static Entries>,
    spare_count: usize,
}

impl MappingTable {
    pub const fn new() -> Self {
        Self { unused: None, spare_leaves: None, spare_count: 0 }
    }

    /// Makes sure that `len` bytes can be entered wherever the kernel puts them.
    pub fn reserve(&mut self, len: usize) -> Option<()> {
        while self.spare_count < len.div_ceil(1 << SPAN_BITS) + 1 {
            let leaf = Table::new_leaf()?;
            leaf.next_spare.store(link_to(self.spare_leaves.replace(leaf)), Release);
            self.spare_count += 1;
        }
        Some(())
    }

    pub fn add(&mut self, range: Range<usize>, role: Role) -> Option<&'static Mapping> {
        TABLE.cover(range.start, range.end, Table::new_leaf)?;
        let mapping = match self.unused {
            Some(mapping) => mapping,
            None => {
                // SAFETY: it holds only atomics.
                let mapping: &'static Mapping = unsafe { private::zeroed()? };
                mapping.next.store(ALL.load(Acquire), Release);
                ALL.store(link_to(Some(mapping)), Release);
                mapping
            }
        };
        self.unused = follow(&mapping.next_unused);
        mapping.metadata.iter().for_each(|metadata| metadata.set(0));
        self.place(mapping, range);
        mapping.set_role(role);
        Some(mapping)
    }

    /// Moves or resizes `mapping` in the table. New addresses need a `reserve` first.
    pub fn place(&mut self, mapping: &'static Mapping, range: Range<usize>) {
        if !range.is_empty() {
            TABLE.cover(range.start, range.end, || {
                let leaf = self.spare_leaves?;
                (self.spare_leaves, self.spare_count) = (follow(&leaf.next_spare), self.spare_count - 1);
                Some(leaf)
            });
        }
        let old = mapping.range();
        counters::resize(old.len(), range.len());
        // Entries that stay are left alone, so that growth in small steps costs no more than them.
        let shared = if old.start == range.start { old.len().min(range.len()) } else { 0 };
        let set = |range: Range<usize>, target| {
            let entries = (range.start + shared) / SMALLEST..range.end / SMALLEST;
            entries.filter_map(|index| entry(index * SMALLEST)).for_each(|entry| entry.store(link_to(target), Release));
        };
        set(old, None);
        mapping.hidden(|| {
            mapping.start.set(range.start);
            mapping.len.set(range.len());
        });
        set(range, Some(mapping));
    }

    /// [`Self::place`] at the range that `remap` gives. From the moment that the kernel has moved
    /// the pages, another thread may map the old addresses, so no lookup may claim them.
    pub fn relocate(&mut self, mapping: &'static Mapping, remap: impl FnOnce() -> Option<Range<usize>>) -> Option<()> {
        mapping.hidden(|| remap().map(|range| self.place(mapping, range)))
    }

    /// Takes `mapping` out of the table, and returns what it covered.
    pub fn remove(&mut self, mapping: &'static Mapping) -> Range<usize> {
        let range = mapping.range();
        mapping.set_role(Role::Unused);
        self.place(mapping, 0..0);
        mapping.next_unused.store(link_to(self.unused.replace(mapping)), Release);
        range
    }
}
