//! What the program can declare. Findings are reported after the lock has been let go.

use super::pools::{Origin, Pool, PoolBlock, Pools, span};
use super::shadow::TOP;
use super::{accesses, defined, no_access, state};
use crate::check::block;
use crate::check::place::place_of;
use crate::report::{self, Event, Finding, muted};
use crate::sys::memory::PAGE;
use crate::sys::signal::is_readable;
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::finding::{Access, Function, Place, Problem};

/// Of a longer range, the rest is taken to be mapped.
const MOST_PAGES: usize = 4096;

/// The pool that a request is about.
#[derive(Clone, Copy)]
pub enum Owner {
    Pool(usize),
    None { red_zone: usize, is_zeroed: bool },
}

pub fn make_no_access(range: Range<usize>, sp: usize) {
    if let Some(mut pools) = state::for_request(0..0) {
        pools.memory.close(range, sp);
    }
}

pub fn make_undefined(range: Range<usize>, sp: usize) {
    if let Some(mut pools) = state::for_request(range.clone()) {
        pools.memory.open(range.clone(), sp);
        defined::withdraw(range);
    }
}

pub fn make_defined(range: Range<usize>, opens: bool, sp: usize) {
    let opened = if opens { range.clone() } else { 0..0 };
    if let Some(mut pools) = state::for_request(opened.clone()) {
        pools.memory.open(opened, sp);
        defined::declare(&mut pools.memory.eligible, range, sp);
    }
}

/// While a thread hears no errors it may read closed memory, also through code that has no probes.
pub fn mute_thread(mutes: bool) {
    if muted::nest(mutes)
        && let Some(mut pools) = state::for_request(0..0)
    {
        if mutes { pools.memory.begin_exposure() } else { pools.memory.end_exposure(true) }
    }
}

pub fn mute_range(range: Range<usize>, mutes: bool) {
    let Some(mut pools) = state::for_request(range.clone()) else { return };
    muted::remove(&range);
    if mutes {
        muted::add(range.clone());
        no_access::expose(range);
    } else {
        pools.memory.repaint(range);
    }
}

pub fn create_pool(handle: usize, red_zone: usize, is_zeroed: bool, frees_contents: bool) {
    if let Some(mut pools) = state::for_request(0..0) {
        pools.last_id += 1;
        let pool = Pool { id: pools.last_id, red_zone, is_zeroed, frees_contents };
        pools.has_lost_track |= pools.by_handle.insert((handle, 0), pool).is_none();
    }
}

pub fn pool_exists(handle: usize) -> bool {
    state::lock().is_some_and(|mut pools| pools.by_handle.get((handle, 0)).is_some())
}

/// Runs `work` on the pool. It fails with the address of a block that it should have found.
fn with_pool(
    owner: Owner,
    opens: Range<usize>,
    event: Option<Event>,
    work: impl FnOnce(&mut Pools, Pool) -> Result<(), usize>,
) {
    static HAS_NOTED: AtomicBool = AtomicBool::new(false);
    let Some(mut pools) = state::for_request(opens.clone()) else { return };
    let pool = match owner {
        Owner::None { red_zone, is_zeroed } => Pool { red_zone, is_zeroed, ..Pool::NONE },
        Owner::Pool(handle) => match pools.by_handle.get((handle, 0)) {
            Some(&mut pool) => pool,
            // It may be the pool of a library that has no probes.
            None => {
                pools.memory.forget(opens);
                drop(pools);
                if !HAS_NOTED.swap(true, Relaxed) {
                    report::notice(format_args!("ignoring requests about the pool {handle:#x}, which is not known"));
                }
                return;
            }
        },
    };
    let Some(address) = work(&mut pools, pool).err().filter(|_| !pools.has_lost_track) else { return };
    let freed = pools.blocks.get((address, pool.id)).copied().filter(|block| block.freed.is_some());
    let holder = pools.holding(address.min(TOP)).copied();
    drop(pools);
    report::error(&Finding { detected: event, ..bad_free(address, freed, holder) });
}

fn bad_free(address: usize, freed: Option<PoolBlock>, holder: Option<PoolBlock>) -> Finding<'static> {
    let by = Function::PoolFree;
    let invalid = |place| Problem::InvalidFree { by, address, place };
    match (freed, holder, block::find(address)) {
        (Some(block), ..) => block.finding(Problem::DoubleFree { by, address }),
        (_, Some(block), _) => block.finding(invalid(Place::Block)),
        (.., Some(block)) if block.is_live() && block.start == address => block.finding(Problem::MismatchedFree { by }),
        (.., Some(block)) => block.finding(invalid(Place::Block)),
        _ => Finding::new(invalid(place_of(address, None))),
    }
}

pub fn destroy_pool(handle: usize, origin: Origin) {
    with_pool(Owner::Pool(handle), 0..0, None, |pools, pool| {
        pools.trim(pool, 0..0, origin);
        pools.by_handle.remove((handle, 0));
        Ok(())
    });
}

pub fn rename_pool(old: usize, new: usize) {
    with_pool(Owner::Pool(old), 0..0, None, |pools, pool| {
        pools.by_handle.remove((old, 0));
        pools.by_handle.insert((new, 0), pool);
        Ok(())
    });
}

pub fn trim_pool(handle: usize, kept: Range<usize>, origin: Origin) {
    with_pool(Owner::Pool(handle), 0..0, None, |pools, pool| {
        pools.trim(pool, kept, origin);
        Ok(())
    });
}

pub fn allocate(owner: Owner, range: Range<usize>, origin: Origin) {
    if range.start != 0 {
        with_pool(owner, range.clone(), None, |pools, pool| {
            pools.allocate(pool, range, origin);
            Ok(())
        });
    }
}

pub fn free(owner: Owner, start: usize, origin: Origin) {
    if start != 0 {
        with_pool(owner, 0..0, Some(origin.event), |pools, pool| {
            pools.live(pool, start).map(|block| pools.free(pool, block, origin)).ok_or(start)
        });
    }
}

pub fn free_within(owner: Owner, range: Range<usize>, origin: Origin) {
    with_pool(owner, 0..0, None, |pools, pool| {
        pools.free_within(pool, range, origin);
        Ok(())
    });
}

/// If `old_size` is given, the block must have it.
pub fn resize(owner: Owner, start: usize, old_size: Option<usize>, size: usize, origin: Origin) {
    if start != 0 {
        with_pool(owner, span(start, size), Some(origin.event), |pools, pool| {
            let block = pools.live(pool, start).filter(|block| old_size.is_none_or(|old| old == block.size));
            block.map(|block| pools.resize(pool, block, size, origin.sp)).ok_or(start)
        });
    }
}

pub fn relocate(owner: Owner, start: usize, to: Range<usize>, origin: Origin) {
    with_pool(owner, 0..0, Some(origin.event), |pools, pool| {
        pools.live(pool, start).map(|block| pools.relocate(pool, block, to)).ok_or(start)
    });
}

/// The first byte that is closed, outside its heap block, or not mapped.
pub fn first_unaddressable(range: Range<usize>) -> Option<usize> {
    let outside = match block::room(range.start) {
        Some(room) => Some(range.start + room).filter(|&end| end < range.end),
        // A sandbox may forbid the question.
        None if !is_readable(&raw const range as usize) => None,
        None => {
            let mut pages = (range.start & !(PAGE - 1)..range.end).step_by(PAGE).take(MOST_PAGES);
            pages.find(|&page| !is_readable(page)).map(|page| page.max(range.start))
        }
    };
    let deferred = state::lock().and_then(|pools| pools.memory.first_deferred(&range)).map(|part| part.start);
    let found = [outside, deferred, accesses::first_closed(range.start, range.len())];
    found.into_iter().flatten().min().filter(|_| !range.is_empty())
}

/// Reports the first bad byte, and returns its address.
pub fn check_addressable(range: Range<usize>, event: impl FnOnce() -> Event) -> Option<usize> {
    let (address, len, first) = (range.start, range.len(), first_unaddressable(range)?);
    let at = |place| Problem::BadAccess { access: Access::Unknown, address, len, place, call: None };
    let finding = match block::room(first) {
        Some(0) => block::find(address).map_or(Finding::new(at(Place::FreeHeap)), |it| it.finding(at(Place::Block))),
        None if !is_readable(first & !(PAGE - 1)) => Finding::new(at(place_of(first, None))),
        _ => accesses::explain((address, len), first, 0, at),
    };
    report::error(&Finding { detected: Some(event()), ..finding });
    Some(first)
}

/// The same for fill in a heap block. Fewer than four bytes may match it by chance.
pub fn check_defined(range: Range<usize>, call: &str, event: impl Fn() -> Event) -> Option<usize> {
    if let Some(first) = check_addressable(range.clone(), &event) {
        return Some(first);
    }
    let (block, shortest) = (block::find(range.start)?, range.len().clamp(4, 8));
    // SAFETY: it is in a live block.
    let run = unsafe { defined::runs_of_fill(range, shortest).find_map(|run| defined::undeclared(run, shortest)) }?;
    let problem = Problem::UninitializedOutput { call, offset: run.start - block.start, len: run.len() };
    report::warning(&Finding { detected: Some(event()), ..block.finding(problem) });
    Some(run.start)
}
