//! Allocating, freeing and resizing blocks of any size: the way in when the hot paths have failed.

use super::arena::medium::{self, MEDIUM_MAX};
use super::arena::{self};
use super::block::{Live, with_room_to_grow};
use super::cache::hot::release_to_bin;
use super::cache::refill::{allocate_medium, allocate_small};
use super::cache::release::{note_idle, release_medium, release_remote};
use super::cache::state::Cache;
use super::cache::upkeep;
use super::fits::{ALIGN, Carved, SLAB};
use super::mapped;
use super::pages::attributes;
use super::slab::class::{Class, SMALL_MAX, rounded_up, slot_suits};
use super::tuning;
use crate::sys::memory;
use crate::sys::{bytes, locked};
use core::ops::Range;

/// No object may be larger: the difference of two pointers into it must not overflow.
const LARGEST: usize = isize::MAX as usize;
/// A larger alignment would waste much of a region.
const MEDIUM_ALIGN_MAX: usize = MEDIUM_MAX / 2;
const LEAST_LOCKED_SLOT: usize = 64;

/// `align` must be a power of two.
#[inline(always)]
pub fn allocate(cache: &Cache, len: usize, align: usize) -> Option<usize> {
    allocate_noting_zeros(cache, len, align, false).map(|(start, _)| start)
}

#[inline]
pub fn allocate_zeroed(cache: &Cache, len: usize, align: usize) -> Option<usize> {
    let (start, zeros) = allocate_noting_zeros(cache, len, align, true)?;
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
fn allocate_noting_zeros(cache: &Cache, len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
    allocate_once(cache, len, align, will_clear).or_else(|| allocate_after_trim(cache, len, align, will_clear))
}

#[inline(always)]
fn allocate_once(cache: &Cache, len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
    if len <= SMALL_MAX && align <= SMALL_MAX {
        let mut rounded = rounded_up(len, align);
        // Each class that a thread uses takes a slab, all of which counts against the limit.
        if locked::future_limit().is_some() {
            rounded = rounded.next_power_of_two().max(LEAST_LOCKED_SLOT);
        }
        Some((allocate_small(cache, Class::of(rounded))?, 0..0))
    } else if len <= MEDIUM_MAX && align <= MEDIUM_ALIGN_MAX {
        allocate_medium(cache, len, align).map(|Carved { block, zeros }| (block.payload, zeros))
    } else if len <= LARGEST {
        upkeep::upkeep(cache);
        let mapped = mapped::is_allowed(len).then(|| mapped::allocate(len, align, will_clear));
        mapped.flatten().or_else(|| allocate_oversize(cache, len, align, will_clear))
    } else {
        None
    }
}

/// For a block that may not have a mapping of its own, or cannot get one.
#[cold]
fn allocate_oversize(cache: &Cache, len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
    let Carved { block, zeros } = (len.max(align) <= medium::LARGEST).then(|| allocate_medium(cache, len, align))??;
    let pages = memory::whole_pages(block.payload..block.payload + len);
    let should_purge = will_clear && len - zeros.len().min(len) > mapped::LARGEST_CLEARED && tuning::trims_freely();
    // SAFETY: the whole pages of a new block.
    let is_purged = should_purge && unsafe { memory::purge(pages.start, pages.len()) };
    Some((block.payload, if is_purged { pages } else { zeros }))
}

/// What is free in one form may be just what the kernel needs to provide another.
#[cold]
fn allocate_after_trim(cache: &Cache, len: usize, align: usize, will_clear: bool) -> Option<(usize, Range<usize>)> {
    (len <= LARGEST).then(|| upkeep::trim_unasked(cache))?;
    allocate_once(cache, len, align, will_clear)
}

#[inline(always)]
pub fn release(cache: &Cache, block: Live) {
    match block {
        Live::Small(slab, slot) if cache.accepts(slab) => release_to_bin(cache, slab, slot),
        Live::Small(slab, slot) => release_remote(cache, slab, slot),
        Live::Medium(medium) => {
            attributes::restore(block.start()..block.start() + block.capacity());
            release_medium(cache, medium);
        }
        Live::Mapped(mapping) => {
            attributes::restore(mapping.range());
            note_idle(cache, block.capacity(), mapped::release(mapping));
        }
    }
}

/// Makes sure that the arena has `len` free bytes, and a slab for each size class.
#[cold]
pub fn reserve_ahead(cache: &Cache, len: usize) {
    let len = len + Class::all().count() * SLAB;
    if let Some(Ok(block)) = allocate_oversize(cache, len, ALIGN, false).map(|(start, _)| Live::at(start)) {
        release(cache, block);
    }
}

/// On failure the block is as it was.
pub fn reallocate(cache: &Cache, block: Live, len: usize) -> Option<usize> {
    if let Some(start) = resize(block, len) {
        return Some(start);
    }
    let capacity = block.capacity();
    let roomy = with_room_to_grow(capacity, len);
    let moved =
        allocate_once(cache, roomy, ALIGN, false).map(|(start, _)| start).or_else(|| allocate(cache, len, ALIGN));
    let Some(moved) = moved else {
        // Shrinking never fails, and the trim may have made room to grow without a copy.
        return if len <= capacity { Some(block.start()) } else { resize(block, len) };
    };
    // SAFETY: both blocks are ours, distinct, and at least this long.
    unsafe { bytes::copy(moved, block.start(), capacity.min(len)) };
    release(cache, block);
    Some(moved)
}

fn suits_an_arena(len: usize) -> bool {
    len <= MEDIUM_MAX || len <= medium::LARGEST && !mapped::is_allowed(len)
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
        Live::Mapped(mapping) if (MEDIUM_MAX / 2..=LARGEST).contains(&len) => mapped::resize(mapping, len),
        _ => None,
    }
}
