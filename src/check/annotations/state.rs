//! The one lock over all that the program has declared, and what the rest of the library tells it.

use super::eligible::{Eligible, UNKNOWN};
use super::pools::{PoolBlock, Pools};
use super::shadow::{self, TOP};
use super::{defined, no_access};
use crate::check::enabled;
use crate::sys::lock::{self, Guard, Lock};
use crate::sys::options;
use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// It comes before all other locks.
static STATE: Lock<Pools> = Lock::new(Pools::new());
static IS_ACTIVE: AtomicBool = AtomicBool::new(false);
static HAS_GIVEN_UP: AtomicBool = AtomicBool::new(false);
static HAS_DROPPED_A_REQUEST: AtomicBool = AtomicBool::new(false);

/// Whether the program has declared anything.
#[inline(always)]
pub fn is_active() -> bool {
    IS_ACTIVE.load(Relaxed)
}

/// `None` in a signal handler that has interrupted a critical section.
pub(super) fn lock() -> Option<Guard<'static, Pools>> {
    let mut pools = (is_active() && !lock::in_critical_section()).then(|| STATE.lock())?;
    pools.has_lost_track |= HAS_DROPPED_A_REQUEST.load(Relaxed);
    Some(pools)
}

/// The same for a request. If that has to be dropped, the memory that it `opens` is still opened.
pub(super) fn for_request(opens: Range<usize>) -> Option<Guard<'static, Pools>> {
    (enabled::is_on() && options::get().annotations && !HAS_GIVEN_UP.load(Relaxed)).then_some(())?;
    IS_ACTIVE.store(true, Relaxed);
    let pools = lock();
    if pools.is_none() {
        HAS_DROPPED_A_REQUEST.store(true, Relaxed);
        no_access::open_bytes(opens);
    }
    pools.filter(|_| !HAS_GIVEN_UP.load(Relaxed))
}

pub fn hold() {
    STATE.hold();
}

pub fn release_hold() {
    STATE.release();
}

/// Opens all memory, and ignores all requests from now on. False if that was so already.
pub fn give_up() -> bool {
    let is_news = !HAS_GIVEN_UP.swap(true, Relaxed);
    if is_news && let Some(mut pools) = lock() {
        pools.has_lost_track = true;
        pools.memory.drop_unmapped();
        pools.memory.forget(0..TOP);
    }
    is_news
}

/// The memory is about to be freed, moved or unmapped.
#[cold]
#[inline(never)]
pub fn before_release(range: Range<usize>) {
    defined::withdraw(range.clone());
    let Some(mut pools) = lock() else { return no_access::open_bytes(range) };
    pools.memory.forget(range.clone());
    pools.orphan(range);
}

/// The pages are about to get other attributes, or to lose their contents. The range may be empty.
#[cold]
#[inline(never)]
pub fn before_mapping_changes(range: Range<usize>) {
    let Some(mut pools) = lock() else { return no_access::open_bytes(range) };
    pools.memory.eligible = Eligible::new();
    pools.memory.forget(range);
}

/// A module has come or gone.
#[cold]
#[inline(never)]
pub fn after_modules_changed() {
    if let Some(mut pools) = lock() {
        pools.memory.eligible = Eligible::new();
        pools.memory.drop_unmapped();
        shadow::pages(0..TOP).for_each(|(page, _)| page.verdict.store(UNKNOWN, Relaxed));
    }
}

/// All memory has its real contents until this is dropped.
pub struct Exposed(bool);

pub fn expose_all() -> Exposed {
    Exposed(lock().map(|mut pools| pools.memory.begin_exposure()).is_some())
}

impl Drop for Exposed {
    fn drop(&mut self) {
        if let Some(mut pools) = lock().filter(|_| self.0) {
            pools.memory.end_exposure(false);
        }
    }
}

/// Visits the live blocks of all pools, in the order of their addresses.
pub fn for_each_block(mut visit: impl FnMut(&mut PoolBlock)) {
    if let Some(mut pools) = lock().filter(|pools| !pools.has_lost_track) {
        pools.blocks.for_each(&mut |block| {
            if block.freed.is_none() && !block.is_orphan {
                visit(block);
            }
        });
    }
}

pub fn with_block_at(addr: usize, change: impl FnOnce(&mut PoolBlock)) {
    if let Some(mut pools) = lock() {
        pools.holding(addr.min(TOP)).map(change);
    }
}
