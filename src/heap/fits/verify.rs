//! Holds two independent views of the heap against each other: the walk by address, and the lists.

use super::block::{Corrupt, Free, MIN_BLOCK, TAG, Tag, Used};
use super::lists::{FreeLists, Totals};
use super::source::Source;

#[derive(Default, PartialEq, Eq)]
struct Census {
    totals: Totals,
    /// Tells apart two sets of blocks that have the same totals.
    address_sum: usize,
}

impl Census {
    fn count(&mut self, block: Free) {
        self.totals.free_bytes += block.size;
        self.totals.free_blocks += 1;
        self.totals.interior_bytes += block.interior().len();
        self.totals.idle_bytes += block.idle().dirty.len();
        self.address_sum = self.address_sum.wrapping_add(block.start());
    }
}

/// `is_known` is asked about each used block. A census that differs is blamed on address 0.
pub fn verify<S: Source>(lists: &mut FreeLists<S>, is_known: impl FnMut(Used) -> bool) -> Result<(), Corrupt> {
    let by_address = walk_tags(lists, is_known)?;
    let mut by_list = Census::default();
    by_list.totals.region_bytes = lists.totals.region_bytes;
    lists.for_each_free(MIN_BLOCK, |_, block| by_list.count(block))?;
    let agree = by_address == by_list && by_list.totals == lists.totals && lists.heads.bitmaps_match_lists();
    agree.then_some(()).ok_or(Corrupt(0))
}

fn walk_tags<S: Source>(lists: &FreeLists<S>, mut is_known: impl FnMut(Used) -> bool) -> Result<Census, Corrupt> {
    let mut census = Census::default();
    let mut from = 0;
    while let Some(region) = lists.source.region_from(from) {
        from = region.end;
        census.totals.region_bytes += region.len();
        let (mut addr, epilogue) = (region.start + TAG, region.end - TAG);
        let mut after_free = false;
        while addr != epilogue {
            let tag = lists.header(addr)?.tag();
            let size = tag.size();
            let sound = (MIN_BLOCK..=epilogue - addr).contains(&size)
                && tag.previous_is_free() == after_free
                && if tag.is_used() { is_known(Used { payload: addr + TAG, size }) } else { !after_free };
            if !sound {
                return Err(Corrupt(addr));
            }
            after_free = !tag.is_used();
            if after_free {
                census.count(lists.free_block(addr)?);
            }
            addr += size;
        }
        if lists.header(epilogue)?.tag() != Tag::FENCE.after_free(after_free) {
            return Err(Corrupt(epilogue));
        }
    }
    Ok(census)
}
