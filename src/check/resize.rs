//! `realloc` of checked blocks, in every case.

use super::block::{Block, PAINTED, REAR_CANARY, Storage};
use super::metadata::Extent;
use super::request::Request;
use super::slow_paths::{identify, place, retire};
use super::{annotations, damage, paint, pattern, recent};
use crate::heap::{self, ALIGN, Chunk, MEDIUM_MAX};
use crate::report::Event;
use crate::sys::entry::Caller;
use crate::sys::lock::Lock;
use crate::sys::memory::PAGE;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{bytes, options};
use heapward_wire::finding::{Function, Moment};

/// `realloc` always moves a smaller block, which exposes stale pointers. A larger one that changes
/// in small steps gets slack and stays, or the copies would add up to quadratic time.
const ALWAYS_MOVES_BELOW: usize = 4096;

/// A pause holds it, so that no canary moves while the heap is verified.
pub(super) static IN_PLACE: Lock<()> = Lock::new(());

#[inline(never)]
pub(super) fn reallocate(addr: usize, size: usize, by: Function, event: Event, caller: Caller) -> Option<usize> {
    let mut request = Request::new(size, ALIGN, by, event);
    let Some(old) = identify(addr, by, None, event, caller) else {
        // After a report, a new block lets the program go on.
        return heap::with_cache(|cache| place(cache, request, event))?;
    };
    if annotations::is_active() {
        annotations::before_release(old.start..old.end());
    }
    // A block's first resize is not yet a habit: it moves, and may get a guard page.
    let was_resized = matches!(old.metadata.function(), Function::Realloc | Function::ReallocArray);
    if was_resized && old.size >= ALWAYS_MOVES_BELOW && old.size.abs_diff(size) < old.size / 8 {
        if suits_its_chunk(old, size) {
            return Some(resize_in_place(old, request, event));
        }
        request.slack = size / 4;
    }
    heap::with_cache(|cache| {
        let without_slack = || place(cache, Request { slack: 0, ..request }, event);
        let Some(start) = place(cache, request, event).or_else(without_slack) else {
            // Shrinking never fails.
            return (size <= old.size).then(|| resize_in_place(old, request, event));
        };
        // SAFETY: both blocks are live, distinct, and at least this long.
        unsafe { copy_to_new(start, old.start, size.min(old.size)) };
        retire(cache, old, by, event);
        Some(start)
    })?
}

/// Leaves out a mapped block's pages of zeros, which may never have been touched.
///
/// # Safety
/// Both ranges must be valid and distinct, and the first a new block's, which is zero after its fill.
unsafe fn copy_to_new(to: usize, from: usize, len: usize) {
    let whole = if len > MEDIUM_MAX && options::get().malloc_fill.is_none() { PAINTED } else { len };
    // SAFETY: the caller's promise.
    unsafe {
        bytes::copy(to, from, whole);
        for offset in (whole..len).step_by(PAGE) {
            let piece = from + offset..from + len.min(offset + PAGE);
            let first_bytes = piece.start..piece.end.min(piece.start + 16);
            if !pattern::is_intact(first_bytes, 0) || !pattern::is_intact(piece.clone(), 0) {
                bytes::copy(to + offset, piece.start, piece.len());
            }
        }
    }
}

fn suits_its_chunk(block: Block, size: usize) -> bool {
    let Storage::Chunk(chunk @ Chunk { second_metadata: Some(_), .. }) = block.storage else {
        return false;
    };
    (chunk.len / 2..=chunk.len - REAR_CANARY / 2).contains(&(block.start - chunk.start + size))
}

/// The new size must be smaller, or suit the chunk.
fn resize_in_place(old: Block, request: Request, event: Event) -> usize {
    if !paint::canaries_are_intact(&old) {
        damage::report(old, Moment::Release(request.metadata.function()), Some(event), true);
    }
    let _resizing = IN_PLACE.lock();
    let mut new = Block { size: request.size, metadata: request.metadata, ..old };
    recent::resized(old.end(), new.end());
    match old.storage {
        Storage::Guarded(slot) => slot.shrink(new.size),
        Storage::Chunk(chunk) => {
            let extent = Extent { lead: old.start - chunk.start, size: new.size };
            match chunk.second_metadata {
                Some(word) => word.set(extent.in_second_metadata()),
                None => new.metadata.0 |= extent.in_slot(),
            }
        }
    }
    paint::fill(&new, old.size.min(new.size)..new.size);
    paint::canaries(&new);
    new.metadata_word().set(new.metadata.0 & !0xff | u64::from(old.scan_bits()));
    new.start
}
