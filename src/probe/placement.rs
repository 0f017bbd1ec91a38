//! Maps an image within 2 GiB of its module.

use super::patches::CODE;
use super::{registry, supply};
use crate::sys::memory::{self, PAGE};
use crate::sys::process::files::Owned;
use crate::sys::process::{self, environment};
use core::mem::offset_of;
use core::ops::Range;
use heapward_wire::probes::coverage::Obstacle;
use heapward_wire::probes::image::{self, Header};
use syscalls::Errno;

/// How far apart the places are that are tried, once the likely ones have failed.
const STEP: usize = 4 << 20;
const REACH: usize = 2 << 30;
/// Small integers should still fault as pointers.
const LOWEST: usize = 256 << 20;

/// `module` is the range that the image's file should describe, and `callback` is for its stubs.
pub fn map(file: &Owned, module: &Range<usize>, callback: usize) -> Result<Range<usize>, Obstacle> {
    let header = supply::header_of(file).ok_or(Obstacle::RewriterFailed)?;
    let len = header.len as usize;
    if let Some(obstacle) = Obstacle::of_rewriter(header.obstacle) {
        return Err(obstacle);
    }
    // The path has led to another file than the one that was loaded.
    if header.extent as usize != module.len() {
        return Err(Obstacle::Unreadable);
    }
    let distance = |start: usize| start.wrapping_sub(module.start) as i64;
    let preferred = module.start.wrapping_add_signed(header.distance as isize);
    // Above a module may lie the room that the stack or the break grows into, so that comes last.
    let first = module.start & !(PAGE - 1);
    let below = (1..REACH / STEP).filter_map(|steps| first.checked_sub(steps * STEP + len.next_multiple_of(PAGE)));
    let above = (1..REACH / STEP).rev().map(|steps| first + steps * STEP);
    let stack = environment::initial_stack();
    let stack_room = stack.saturating_sub(process::soft_limit(libc::RLIMIT_STACK).saturating_add(STEP))..stack;
    let above = above.filter(|&start| !stack_room.contains(&(start + len)));
    let elsewhere = below.chain(above).filter(|&start| start >= LOWEST);
    let places = [Some(preferred).filter(|&start| (LOWEST..isize::MAX as usize).contains(&start)), Some(0)];
    for wanted in places.into_iter().flatten().chain(elsewhere) {
        // It is only a hint, so the kernel answers with a free place of its own choice.
        let start = file.map_private(wanted, len, CODE).map_err(|error| match error {
            Errno::EACCES | Errno::EPERM => Obstacle::CodeIsLocked,
            _ => Obstacle::NoRoom,
        })?;
        let mapping = start..start + len;
        let outcome =
            image::is_in_reach(&header, distance(start)).then(|| prepare(&mapping, distance(start), callback));
        if outcome == Some(Ok(())) {
            return Ok(mapping);
        }
        // SAFETY: the mapping is new.
        unsafe { memory::unmap(start, len) };
        outcome.transpose()?;
    }
    Err(Obstacle::NoRoom)
}

fn prepare(mapping: &Range<usize>, distance: i64, callback: usize) -> Result<(), Obstacle> {
    // SAFETY: the mapping is new and ours, so nothing else reads or runs it.
    unsafe {
        let must_move = registry::view(mapping).ok_or(Obstacle::RewriterFailed)?.header.distance != distance;
        let len = if must_move { mapping.len() } else { size_of::<Header>() };
        memory::protect(mapping.start, len, CODE | libc::PROT_WRITE).or(Err(Obstacle::CodeIsLocked))?;
        ((mapping.start + offset_of!(Header, callback)) as *mut usize).write(callback);
        if must_move {
            image::move_to(core::slice::from_raw_parts_mut(mapping.start as *mut u8, len), distance);
        }
        memory::protect(mapping.start, len, CODE).or(Err(Obstacle::CodeIsLocked))
    }
}
