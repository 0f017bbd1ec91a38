//! Allocating, freeing and resizing blocks of any size.

use super::cache::Cache;
use super::class::{Class, SMALL_MAX};
use super::fits::{ALIGN, Carved, SLAB};
use super::mapping::{Mapping, Role};
use super::medium::{self, MEDIUM_MAX, Medium};
use super::slab::{Slab, Slot};
use super::{Misuse, arena, attributes, huge, map, upkeep};
use crate::sys::bytes;
use core::ops::Range;

/// No object may be larger: the difference of two pointers into it must not overflow.
const LARGEST: usize = isize::MAX as usize;
/// A larger alignment would waste much of a region.
const MEDIUM_ALIGN_MAX: usize = MEDIUM_MAX / 2;

/// A block that the program has.
#[derive(Clone, Copy)]
pub enum Live {
    Small(Slab, Slot),
    Medium(Medium),
    Mapped(&'static Mapping),
}

impl Live {
    /// The one gate from a program's pointer to a block. It reads nothing through a foreign one.
    #[inline(always)]
    pub fn at(addr: usize) -> Result<Self, Misuse> {
        if let Some(slab) = Slab::open_around(addr) {
            return Ok(Self::Small(slab, slab.live_slot(addr)?));
        }
        Medium::live_at(addr).map_or_else(|| Self::huge_at(addr), |medium| medium.map(Self::Medium))
    }

    #[inline(never)]
    fn huge_at(addr: usize) -> Result<Self, Misuse> {
        let live = Mapping::holding(addr).filter(|mapping| mapping.role() == Role::Live);
        if let Some(mapping) = live {
            return if mapping.range().start == addr { Ok(Self::Mapped(mapping)) } else { Err(Misuse::NotABlock) };
        }
        let in_free_space = map::arena(addr).is_some() && addr.is_multiple_of(ALIGN) && Medium::holding(addr).is_none();
        Err(if in_free_space || huge::was_just_freed(addr) { Misuse::Freed } else { Misuse::NotABlock })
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
    fn start(self) -> usize {
        match self {
            Self::Small(_, slot) => slot.addr(),
            Self::Medium(medium) => medium.block.payload,
            Self::Mapped(mapping) => mapping.range().start,
        }
    }
}

/// The slots for this size have the alignment.
#[inline(always)]
fn rounded_up(len: usize, align: usize) -> usize {
    (len.saturating_sub(1) | (align - 1)).saturating_add(1)
}

/// Whether a slot of `capacity` should go on holding a block that now needs `len` bytes.
#[inline(always)]
fn slot_suits(capacity: usize, len: usize) -> bool {
    len <= capacity && len + ALIGN > capacity / 2
}

/// How much to ask for when a block outgrows `capacity`. One that grows in small steps is then
/// copied a few times, not at each.
#[inline(always)]
fn with_room_to_grow(capacity: usize, len: usize) -> usize {
    if len > capacity { len.max(capacity + capacity / 4) } else { len }
}

impl Cache {
    /// `align` must be a power of two.
    #[inline(always)]
    pub fn allocate(&self, len: usize, align: usize) -> Option<usize> {
        self.allocate_noting_zeros(len, align, false).map(|(start, _)| start)
    }

    #[inline]
    pub fn allocate_zeroed(&self, len: usize, align: usize) -> Option<usize> {
        let (start, zeros) = self.allocate_noting_zeros(len, align, true)?;
        let end = start + len;
        let (zeros_start, zeros_end) =
            if zeros.is_empty() { (end, end) } else { (zeros.start.min(end), zeros.end.min(end)) };
        // SAFETY: both stretches lie in the new block.
        unsafe {
            bytes::fill(start, 0, zeros_start - start);
            if zeros_end != end {
                bytes::fill(zeros_end, 0, end - zeros_end);
            }
        }
        Some(start)
    }

    #[inline(always)]
    fn allocate_noting_zeros(&self, len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
        self.allocate_once(len, align, will_clear).or_else(|| self.allocate_after_trim(len, align, will_clear))
    }

    #[inline(always)]
    fn allocate_once(&self, len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
        if len <= SMALL_MAX && align <= SMALL_MAX {
            let rounded = rounded_up(len, align);
            Some((self.allocate_small(Class::of(rounded))?, 0..0))
        } else if len <= MEDIUM_MAX && align <= MEDIUM_ALIGN_MAX {
            self.allocate_medium(len, align).map(|Carved { block, zeros }| (block.payload, zeros))
        } else if len <= LARGEST {
            self.upkeep();
            let mapped = huge::is_allowed(len).then(|| huge::allocate(len, align, will_clear));
            mapped.flatten().or_else(|| self.allocate_huge_from_arena(len, align))
        } else {
            None
        }
    }

    /// For a block that may not have a mapping of its own, or cannot get one.
    #[cold]
    fn allocate_huge_from_arena(&self, len: usize, align: usize) -> Option<(usize, Range<usize>)> {
        let carved = (len.max(align) <= medium::LARGEST).then(|| self.allocate_medium(len, align))??;
        Some((carved.block.payload, carved.zeros))
    }

    /// What is free in one form may be just what the kernel needs to provide another.
    #[cold]
    fn allocate_after_trim(&self, len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
        (len <= LARGEST).then(|| upkeep::trim_unasked(self))?;
        self.allocate_once(len, align, will_clear)
    }

    #[inline(always)]
    pub fn release(&self, block: Live) {
        match block {
            Live::Small(slab, slot) => self.release_small(slab, slot),
            Live::Medium(medium) => {
                attributes::restore(block.start()..block.start() + block.capacity());
                self.release_medium(medium);
            }
            Live::Mapped(mapping) => {
                attributes::restore(mapping.range());
                self.note_idle(block.capacity(), huge::release(mapping));
            }
        }
    }

    /// [`Self::try_allocate`] for any power of two.
    #[inline(always)]
    pub fn try_allocate_aligned(&self, len: usize, align: usize) -> Option<usize> {
        self.try_allocate(if align <= ALIGN { len } else { rounded_up(len, align) }).map(usize::from)
    }

    /// The next quickest free after `try_release`: of a medium block into the cache. False changes
    /// nothing.
    #[inline(always)]
    pub fn try_release_medium(&self, addr: usize) -> bool {
        Medium::at(addr).is_some_and(|medium| {
            let bytes = addr..addr + medium.block.capacity();
            medium.is_live() && !attributes::may_differ(&bytes) && self.medium.keep(medium)
        })
    }

    /// Resizes a small block, if the bins allow. `None` changes nothing.
    #[inline(always)]
    pub fn try_reallocate(&self, addr: usize, len: usize) -> Option<usize> {
        let (slab, slot) = self.welcome_slot(addr).filter(|_| len != 0)?;
        let capacity = slab.class().size();
        if slot_suits(capacity, len) {
            return Some(addr);
        }
        let moved = self.try_allocate(with_room_to_grow(capacity, len))?.get();
        // SAFETY: both blocks are ours, distinct, and at least this long.
        unsafe { bytes::copy(moved, addr, capacity.min(len)) };
        self.release_welcome(slab, slot);
        Some(moved)
    }

    /// Makes sure that the arena has `len` free bytes, and a slab for each size class.
    #[cold]
    pub fn stock_up(&self, len: usize) {
        let len = len + Class::all().count() * SLAB;
        if let Some(Ok(block)) = self.allocate_huge_from_arena(len, ALIGN).map(|(start, _)| Live::at(start)) {
            self.release(block);
        }
    }

    /// On failure the block is as it was.
    pub fn reallocate(&self, block: Live, len: usize) -> Option<usize> {
        if let Some(start) = resize(block, len) {
            return Some(start);
        }
        let capacity = block.capacity();
        let roomy = with_room_to_grow(capacity, len);
        let moved =
            self.allocate_once(roomy, ALIGN, false).map(|(start, _)| start).or_else(|| self.allocate(len, ALIGN));
        let Some(moved) = moved else {
            // Shrinking never fails, and the trim may have made room to grow without a copy.
            return if len <= capacity { Some(block.start()) } else { resize(block, len) };
        };
        // SAFETY: both blocks are ours, distinct, and at least this long.
        unsafe { bytes::copy(moved, block.start(), capacity.min(len)) };
        self.release(block);
        Some(moved)
    }
}

fn suits_an_arena(len: usize) -> bool {
    len <= MEDIUM_MAX || len <= medium::LARGEST && !huge::is_allowed(len)
}

/// Resizes without a copy.
fn resize(block: Live, len: usize) -> Option<usize> {
    let capacity = block.capacity();
    match block {
        Live::Small(..) => slot_suits(capacity, len).then(|| block.start()),
        Live::Medium(_) if (capacity - capacity / 4..=capacity).contains(&len) => Some(block.start()),
        Live::Medium(medium) if len > SMALL_MAX && suits_an_arena(len) => {
            let in_place = |len| arena::resize(medium.block, medium::block_size(len), |block| medium.resized(block));
            let roomy = with_room_to_grow(capacity, len).min(if len <= MEDIUM_MAX { MEDIUM_MAX } else { usize::MAX });
            in_place(roomy).or_else(|| (roomy != len).then(|| in_place(len))?).map(|block| block.payload)
        }
        Live::Mapped(mapping) if (MEDIUM_MAX / 2..=LARGEST).contains(&len) => huge::resize(mapping, len),
        _ => None,
    }
}
