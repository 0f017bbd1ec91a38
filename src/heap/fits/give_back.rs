//! Giving free pages, and free address space, back to the source.

use super::block::{Corrupt, Idle, MIN_BLOCK, SLAB, TAG, TRACKED, Tag};
use super::lists::FreeLists;
use super::source::Source;

/// Gives back the pages that have been idle since `deadline` or longer. Returns their size.
pub fn purge<S: Source>(lists: &mut FreeLists<S>, deadline: u64) -> Result<usize, Corrupt> {
    let before = lists.totals.idle_bytes;
    if before != 0 {
        lists.for_each_free(TRACKED, |lists, block| {
            let Idle { dirty, since } = block.idle();
            if !dirty.is_empty() && since <= deadline && lists.source.purge(dirty.clone()) {
                block.set_idle(&Idle::CLEAN);
                lists.totals.idle_bytes = lists.totals.idle_bytes.saturating_sub(dirty.len());
            }
        })?;
    }
    Ok(before - lists.totals.idle_bytes)
}

/// Gives back the address space at the free end of each region. Returns its size.
pub fn trim<S: Source>(lists: &mut FreeLists<S>) -> Result<usize, Corrupt> {
    let before = lists.totals.region_bytes;
    let mut from = 0;
    while let Some(region) = lists.source.region_from(from) {
        from = region.end;
        let epilogue = lists.header(region.end - TAG)?;
        if !epilogue.tag().previous_is_free() {
            continue;
        }
        let last = lists.free_block_before(epilogue)?;
        let whole = last.start() == region.start + TAG;
        let new_end = if whole { region.start } else { (last.start() + MIN_BLOCK + TAG).next_multiple_of(SLAB) };
        if new_end >= region.end {
            continue;
        }
        let idle = last.idle();
        lists.remove(last)?;
        let end = if lists.source.shrink(region.clone(), new_end) { new_end } else { region.end };
        lists.totals.region_bytes -= region.end - end;
        if end != region.start {
            lists.header(end - TAG)?.set_tag(Tag::FENCE.after_free(true));
            lists.insert(last.header, end - TAG - last.start(), &idle);
        }
    }
    Ok(before - lists.totals.region_bytes)
}
