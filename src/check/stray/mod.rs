//! The loads and stores at which a probe found the canary byte, or faulted. The loader asks
//! [`is_harmless`], then [`is_repeat`], and then calls [`report`]; the instruction executes in any case.
//!
//! - [`access`]: whether the program may make one
//! - [`blame`]: which block it was aimed at
//! - [`trail`]: whether it continues a loop that has been reported

mod access;
mod blame;
mod trail;

use super::block::{self, Block, Storage};
use super::{annotations, closed_pages, damage, excused, hang};
use crate::report::{self, Event, Finding};
use crate::sys::{instruction, thread};
use crate::{heap, stack};
pub use access::{Access, is_harmless};
use core::iter::successors;
use core::ops::Range;
use heapward_wire::finding::{self, Place, Problem};
use libc::{REG_RIP, ucontext_t};
use trail::Trail;

/// Whether the access only continues one that has been reported. It makes no system call.
pub fn is_repeat(access: Access, pc: usize) -> bool {
    let Some(trail) = Trail::of(access, pc) else { return false };
    let Some(origin) = trail.origin().filter(|&origin| trail.is_next_round(access, origin)) else { return false };
    let is_suspended = |block: Block| matches!(block.storage, Storage::Guarded(slot) if slot.is_suspended());
    if origin.is_some_and(is_suspended) || access.writes && !excused::add(written(access)) {
        return false;
    }
    trail.extend(access);
    hang::note_stray(origin);
    // SAFETY: a trail begins in `report`, which opens the block.
    unsafe { let_pass(access, origin) };
    true
}

/// Reports an access that is not harmless, unless it has been, and lets its instruction execute.
pub fn report(access: Access, context: &ucontext_t) {
    let (pc, stack) = (context.uc_mcontext.gregs[REG_RIP as usize] as usize, stack::capture_interrupted(context));
    let registers = instruction::registers(context);
    let Access { address, len, writes } = access;
    let problem_at = |place| {
        let access = if writes { finding::Access::Write } else { finding::Access::Read };
        Problem::BadAccess { access, address, len, place, call: None }
    };
    let detected = Some(Event { stack, thread: thread::number() });
    if let Some(first) = annotations::first_closed(address, len) {
        report::error(&Finding { detected, ..annotations::explain((address, len), first, pc, problem_at) });
        return annotations::expose(address..access.end());
    }
    let meant = blame::block_meant(access, &registers);
    let continued = Trail::of(access, pc).filter(|trail| trail.is_continued_by(access, stack, meant));
    let origin = match continued {
        Some(trail) => trail.origin().flatten(),
        None => Trail::all().find_map(|trail| trail.takes_in(access, pc, stack, meant, &registers)).or(meant),
    };
    if continued.is_none() {
        let problem = problem_at(if origin.is_some() { Place::Block } else { Place::FreeHeap });
        report::error(&Finding { detected, ..origin.map_or(Finding::new(problem), |block| block.finding(problem)) });
    }
    continued.unwrap_or_else(|| Trail::new(access, pc, stack, origin)).extend(access);

    // The pages between the two of a longer access open as it faults on them.
    for addr in [access.address, access.end() - 1].into_iter().chain(origin.map(|block| block.start)) {
        closed_pages::resume(addr);
    }
    closed_pages::open_page(access.address);
    closed_pages::open_page(access.end() - 1);
    origin.iter().filter(|block| !block.is_live()).for_each(closed_pages::open_saved_part);
    if access.writes {
        excused::prepare(written(access));
        excused::add(written(access));
    } else {
        hang::watch(origin);
    }
    // SAFETY: it has just been opened.
    unsafe { let_pass(access, origin) };
}

/// # Safety
/// The saved part of `origin` must be open, if it is freed.
unsafe fn let_pass(access: Access, origin: Option<Block>) {
    let range = access.address..access.end();
    // SAFETY: the caller's promise.
    let is_as_before = |block: Block| !block.is_live() && unsafe { closed_pages::give_back(&block, range.clone()) };
    if !origin.is_some_and(is_as_before) && !access.writes && access.len >= size_of::<usize>() {
        excused::note_read_of_paint();
    }
    let stays_in = |block: Block| match block.storage {
        Storage::Chunk(chunk) => chunk.start <= range.start && range.end <= chunk.start + chunk.len,
        Storage::Guarded(_) => true,
    };
    if access.writes && !origin.is_some_and(stays_in) {
        damage::note_overrun_of_chunk();
    }
}

/// The bytes of a write from where it leaves a live block to where it leaves the heap.
fn written(access: Access) -> Range<usize> {
    let start = access.address + block::room(access.address).unwrap_or(0);
    let owned = successors(Some(start), |&addr| (addr < access.end()).then(|| heap::owned_until(addr))?);
    start..owned.last().unwrap_or(start).min(access.end())
}

/// Whether `addr` is in an access of this thread that has been let pass.
pub fn was_judged(addr: usize) -> bool {
    super::pattern::is_for_probes() && Trail::all().any(|trail| trail.covers(addr))
}

/// Whether a fault that ends the process is that of a loop which has been reported.
pub fn ends_runaway_loop(addr: usize, pc: usize) -> bool {
    Trail::all().any(|trail| trail.covers(addr) || trail.ends_at(addr, pc))
}
