//! Calls from a signal handler that interrupted a critical section of ours, as `exit` in a handler
//! makes. They are not async-signal-safe, but they are common, and waiting for the lock would hang.
//! So they take none: blocks come from a reserve and are never reused, and frees are dropped.

use super::route::{self, Route};
use crate::check;
use crate::heap::{ALIGN, Live};
use crate::sys::{bytes, locked, memory};
use core::num::NonZeroUsize;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use once_cell::race::OnceNonZeroUsize;

/// Mapped on first use. To the leak scan it is the program's own memory.
const RESERVE: usize = 32 << 20;

static START: OnceNonZeroUsize = OnceNonZeroUsize::new();
static USED: AtomicUsize = AtomicUsize::new(0);

pub fn holds(addr: usize) -> bool {
    START.get().is_some_and(|start| addr.wrapping_sub(start.get()) < RESERVE)
}

fn reserve() -> Option<usize> {
    if START.get().is_none() {
        let new = NonZeroUsize::new(locked::map_exempt(RESERVE)?)?;
        if START.set(new).is_err() {
            // SAFETY: nobody has seen it.
            unsafe { memory::unmap(new.get(), RESERVE) };
        }
        route::fix(Route::Undecided);
    }
    START.get().map(NonZeroUsize::get)
}

/// The block is zero. Its size stands in the word before it.
#[cold]
pub fn allocate(size: usize, align: usize) -> Option<usize> {
    let (reserve, len) = (reserve()?, size.checked_add(align)?.checked_add(ALIGN)?);
    let claim = |used: usize| used.checked_add(len).filter(|&used| used <= RESERVE);
    let offset = USED.fetch_update(Relaxed, Relaxed, claim).ok()?;
    let start = (reserve + offset + ALIGN).next_multiple_of(align);
    // SAFETY: the word is in what was just claimed.
    unsafe { (start as *mut usize).sub(1).write(size) };
    Some(start)
}

#[cold]
pub fn release(addr: usize) {
    check::abandon(addr);
}

/// `new_block` is asked for the larger or smaller one.
#[cold]
pub fn reallocate(addr: usize, size: usize, new_block: impl FnOnce() -> Option<usize>) -> Option<usize> {
    let start = new_block()?;
    // SAFETY: both blocks are live, distinct, and at least this long.
    unsafe { bytes::copy(start, addr, size.min(usable_size(addr))) };
    release(addr);
    Some(start)
}

/// Of any block, without a lock.
pub fn usable_size(addr: usize) -> usize {
    if holds(addr) {
        // SAFETY: `allocate` wrote it.
        unsafe { (addr as *const usize).sub(1).read_unaligned() }
    } else if check::is_on() {
        check::usable_size(addr)
    } else {
        Live::at(addr).map_or(0, Live::capacity)
    }
}
