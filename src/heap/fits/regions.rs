//! Memory coming from the source, and going back to it.
//!
//! ```text
//! | prologue | block | block | ... | block | epilogue |
//! ```

use super::block::{Free, Header, Idle, MIN_BLOCK, TAG, TRACKED, Tag};
use super::{Corrupt, Fits, Growth, SLAB, Source};

impl<S: Source> Fits<S> {
    /// Adds a free block of at least `size`.
    pub(super) fn grow(&mut self, size: usize) -> Result<Option<Free>, Corrupt> {
        let Some(Growth { range, extends }) = self.source.grow(size + 2 * TAG) else {
            return Ok(None);
        };
        self.totals.region_bytes += range.len();
        let epilogue = self.header(range.end - TAG)?;
        epilogue.set_tag(Tag::FENCE);
        // The old epilogue becomes the new block's header, and still knows what lies before it.
        let header = self.header(if extends { range.start - TAG } else { range.start + TAG })?;
        if !extends {
            // SAFETY: the first word of the new region.
            unsafe { Header::new(range.start) }.set_tag(Tag::FENCE);
        }
        self.coalesce(header, epilogue.addr() - header.addr(), Idle::CLEAN).map(Some)
    }

    /// Gives back the pages that have been idle since `deadline` or longer. Returns their size.
    pub fn purge(&mut self, deadline: u64) -> Result<usize, Corrupt> {
        let before = self.totals.idle_bytes;
        if before != 0 {
            self.for_each_free(TRACKED, |fits, block| {
                let Idle { dirty, since } = block.idle();
                if !dirty.is_empty() && since <= deadline && fits.source.purge(dirty.clone()) {
                    block.set_idle(&Idle::CLEAN);
                    fits.totals.idle_bytes = fits.totals.idle_bytes.saturating_sub(dirty.len());
                }
            })?;
        }
        Ok(before - self.totals.idle_bytes)
    }

    /// Gives back the address space at the free end of each region. Returns its size.
    pub fn trim(&mut self) -> Result<usize, Corrupt> {
        let before = self.totals.region_bytes;
        let mut from = 0;
        while let Some(region) = self.source.region_from(from) {
            from = region.end;
            let epilogue = self.header(region.end - TAG)?;
            if !epilogue.tag().previous_is_free() {
                continue;
            }
            let last = self.free_block_before(epilogue)?;
            let whole = last.start() == region.start + TAG;
            let new_end = if whole { region.start } else { (last.start() + MIN_BLOCK + TAG).next_multiple_of(SLAB) };
            if new_end >= region.end {
                continue;
            }
            let idle = last.idle();
            self.remove(last)?;
            let end = if self.source.shrink(region.clone(), new_end) { new_end } else { region.end };
            self.totals.region_bytes -= region.end - end;
            if end != region.start {
                self.header(end - TAG)?.set_tag(Tag::FENCE.after_free(true));
                self.insert(last.header, end - TAG - last.start(), &idle);
            }
        }
        Ok(before - self.totals.region_bytes)
    }
}
