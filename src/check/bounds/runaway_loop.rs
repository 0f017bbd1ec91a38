//! Follows a loop of calls that has left its block, so that the blocks in its way are not blamed.
//! Threads share what is known of it: a race can only lose the loop early.

use crate::check::block::{self, Block};
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The most that a loop is taken to leave out between two calls.
const STRIDE: usize = 64;

/// The last bad access: the call's return address, its range, and the start of the block blamed.
static LAST: [AtomicUsize; 4] = [const { AtomicUsize::new(0) }; 4];

/// The block to blame for a bad access from `site`, which on its face concerns `block`.
pub fn blame(site: usize, access: Range<usize>, block: Option<Block>) -> Option<Block> {
    let [last_site, start, end, blamed] = LAST.each_ref().map(|word| word.load(Relaxed));
    let origin = block::find(blamed).filter(|origin| {
        site == last_site && origin.start == blamed && continues(origin, start..end, access.clone(), block)
    });
    let blamed = origin.or(block);
    let last = [site, access.start, access.end, blamed.map_or(0, |block| block.start)];
    LAST.iter().zip(last).for_each(|(word, value)| word.store(value, Relaxed));
    blamed
}

fn continues(origin: &Block, last: Range<usize>, access: Range<usize>, block: Option<Block>) -> bool {
    let body = block.map_or(0..0, |block| block.start..block.end());
    let is_live = block.is_some_and(|block| block.is_live());
    if last.start < origin.start {
        let mirrored = |range: Range<usize>| !range.end..!range.start;
        follows(mirrored(last), mirrored(access), mirrored(body), is_live)
    } else {
        last.end > origin.end() && follows(last, access, body, is_live)
    }
}

/// Calls that fall wholly in a live `body` are not seen, so the loop may cross one in a single step.
fn follows(last: Range<usize>, access: Range<usize>, body: Range<usize>, is_live: bool) -> bool {
    if access.start == last.end {
        return true;
    }
    if is_live && body.start < access.start && access.start <= body.end {
        return (body.start..=access.start).contains(&last.end);
    }
    // An access from a block's very start is meant for that block.
    access.start != body.start && access.start.wrapping_sub(last.end) <= STRIDE
}
