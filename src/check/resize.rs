//! `realloc` of checked blocks, in every case.

use super::block::{Block, Home, PAINTED, REAR_CANARY};
use super::bounds::recent;
use super::calls::{Request, identify, place, retire};
use super::pattern;
use super::record::Extent;
use crate::heap::{self, ALIGN, Chunk, MEDIUM_MAX};
use crate::report::Event;
use crate::sys::bytes;
use crate::sys::entry::Caller;
use crate::sys::lock::Lock;
use crate::sys::memory::PAGE;
use crate::sys::relaxed::Plain;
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
    // A block's first resize is not yet a habit: it moves, and may get a guard page.
    let was_resized = matches!(old.record.function(), Function::Realloc | Function::ReallocArray);
    if was_resized && old.size >= ALWAYS_MOVES_BELOW && old.size.abs_diff(size) < old.size / 8 {
        if suits_its_room(old, size) {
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

/// Leaves out a huge block's pages of zeros, which may never have been touched.
///
/// # Safety
/// Both ranges must be valid and distinct, and the first a new block's, which is zero after its fill.
unsafe fn copy_to_new(to: usize, from: usize, len: usize) {
    let whole = if len > MEDIUM_MAX { PAINTED } else { len };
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

fn suits_its_room(block: Block, size: usize) -> bool {
    let Home::Chunk(room @ Chunk { second_metadata: Some(_), .. }) = block.home else {
        return false;
    };
    (room.len / 2..=room.len - REAR_CANARY / 2).contains(&(block.start - room.start + size))
}

/// The new size must be smaller, or suit the room.
fn resize_in_place(old: Block, request: Request, event: Event) -> usize {
    if !old.canaries_are_intact() {
        old.report_damage(Moment::Release(request.record.function()), Some(event), true);
    }
    let _resizing = IN_PLACE.lock();
    let mut new = Block { size: request.size, record: request.record, ..old };
    recent::resized(old.end(), new.end());
    match old.home {
        Home::Guarded(slot) => slot.shrink(new.size),
        Home::Chunk(room) => {
            let extent = Extent { lead: old.start - room.start, size: new.size };
            match room.second_metadata {
                Some(note) => note.set(extent.in_second_metadata()),
                None => new.record.0 |= extent.in_slot(),
            }
        }
    }
    new.fill(old.size.min(new.size)..new.size);
    new.paint_canaries();
    new.metadata().set(new.record.0 & !0xff | u64::from(old.scan_bits()));
    new.start
}
