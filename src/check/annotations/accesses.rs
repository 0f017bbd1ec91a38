//! Judges loads, stores and libc's buffers against the closed memory. Only a report takes the lock.

use super::pools::{PoolBlock, Pools, span};
use super::shadow::{self, Layer};
use super::state::{self, is_active};
use crate::check::block::{self, PAINTED};
use crate::check::recent;
use crate::report::{Finding, muted};
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::AtomicUsize;
use heapward_wire::finding::{Place, Problem};

/// No more of one access is searched.
const LONGEST: usize = 64 << 20;
/// A block is not blamed for an access that is further from it.
const NEAR: usize = 128;

/// The last bad access: its instruction, its end, and the start of the block that was blamed.
static LAST: [AtomicUsize; 3] = [const { AtomicUsize::new(0) }; 3];

/// The first closed byte of an access, if it comes before the end of any heap block that it starts in.
pub fn first_closed(address: usize, len: usize) -> Option<usize> {
    let first = shadow::first(Layer::NoAccess, span(address, len.clamp(1, LONGEST)))?;
    block::room(address).is_none_or(|room| first - address < room).then_some(first)
}

/// Whether an instruction may not make this access. As in the heap, an aligned load may be partly closed.
#[inline(always)]
pub fn forbids(address: usize, len: usize, writes: bool) -> bool {
    #[inline(never)]
    fn is_bad(address: usize, len: usize, writes: bool) -> bool {
        let is_partial_load = || {
            let is_whole = !writes && matches!(len, 4 | 8 | 16 | 32 | 64) && address.is_multiple_of(len);
            is_whole && (address..address + len).any(|addr| !shadow::has(Layer::NoAccess, addr))
        };
        first_closed(address, len).is_some() && !is_partial_load() && !muted::covers_access(address, len)
    }
    is_active() && is_bad(address, len, writes)
}

/// Cuts the `room` at `addr` short at a closed byte, if there is one among the `wanted` or soon after.
#[inline(always)]
pub fn narrow(addr: usize, room: usize, wanted: usize) -> usize {
    #[inline(never)]
    fn until_closed(addr: usize, room: usize, wanted: usize) -> usize {
        let first = shadow::first(Layer::NoAccess, span(addr, wanted.clamp(PAINTED, LONGEST).min(room)));
        first.filter(|&first| !muted::covers_access(first, 1)).map_or(room, |first| first - addr)
    }
    if is_active() { until_closed(addr, room, wanted) } else { room }
}

/// Whether `recent` may learn of `addr`, so that no entry reaches closed memory.
#[inline(always)]
pub fn may_cache(addr: usize) -> bool {
    #[inline(never)]
    fn is_far(addr: usize) -> bool {
        !shadow::pages(recent::reach_from(addr)).any(|(page, _)| page.has_any(Layer::NoAccess))
    }
    !is_active() || is_far(addr)
}

/// The finding for an access from `pc` that meets closed memory at `first`.
pub fn explain<'a>(
    (address, len): (usize, usize),
    first: usize,
    pc: usize,
    problem_at: impl Fn(Place) -> Problem<'a>,
) -> Finding<'a> {
    let [last_pc, last_end, last_blamed] = LAST.each_ref().map(|word| word.get());
    // A loop that has left its block is not after the blocks in its way.
    let origin = (pc == last_pc && address == last_end).then_some(last_blamed);
    let blamed = state::lock().and_then(|pools| {
        let has_run_out = |block: &PoolBlock| Some(block.start) == origin && block.freed.is_none();
        let continued = origin.and_then(|start| pools.around(start).find(has_run_out));
        continued.or_else(|| block_meant(&pools, address, first))
    });
    let last = [pc, address.wrapping_add(len), blamed.map_or(0, |block| block.start)];
    LAST.iter().zip(last).for_each(|(word, value)| word.set(value));
    match (blamed, block::find(first)) {
        (Some(block), _) if block.freed.is_some() || !block.range().contains(&first) => {
            block.finding(problem_at(Place::Block))
        }
        (Some(block), _) => block.finding(problem_at(Place::NoAccess)),
        (None, Some(holder)) => holder.finding(problem_at(Place::NoAccess)),
        (None, None) => Finding::new(problem_at(Place::NoAccess)),
    }
}

fn block_meant(pools: &Pools, address: usize, first: usize) -> Option<PoolBlock> {
    // Zero inside the block. Overruns are commoner than underruns.
    let distance = |block: &PoolBlock| match address.checked_sub(block.range().end) {
        Some(gap) => gap + 1,
        None => 2 * block.start.saturating_sub(address),
    };
    // A live block that is closed inside has most likely been cut into smaller ones.
    let is_outer = |block: &PoolBlock| block.freed.is_none() && block.range().contains(&first);
    let near = pools.around(address).filter(|block| distance(block) <= NEAR);
    near.min_by_key(|block| (is_outer(block), distance(block), block.size))
}
