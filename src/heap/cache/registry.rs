//! The list of all caches, and who owns each. A finished thread's cache is abandoned, with its slabs:
//! the next new thread adopts it, and until then other threads borrow it to take slabs from it.

use super::state::Cache;
use crate::heap::arena;
use crate::heap::slab::handoff::Ownership;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{cpu, private, process, thread};
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicUsize};

/// Owners other than threads, whose ids are far lower.
pub const BORROWER: u32 = u32::MAX;
/// In a fork child: the thread that had the cache is gone, perhaps in the middle of a call.
pub const LOST: u32 = u32::MAX - 1;
/// A thread that cannot tell its id, as when its `vfork` child makes its first call. Only its
/// destructor ends the ownership.
pub const NAMELESS: u32 = u32::MAX - 2;
/// How many caches one search for slabs, or for dead owners, looks at.
const PROBES: usize = 4;
static CACHES: AtomicPtr<Cache> = AtomicPtr::new(ptr::null_mut());
static CACHE_COUNT: AtomicUsize = AtomicUsize::new(0);
/// At least the number of abandoned caches.
static ABANDONED_CACHES: AtomicUsize = AtomicUsize::new(0);
/// Where the next search starts: the cache that was last abandoned or looked at.
static CURSOR: AtomicPtr<Cache> = AtomicPtr::new(ptr::null_mut());

fn follow(link: &AtomicPtr<Cache>) -> Option<&'static Cache> {
    // SAFETY: links are null or point to caches, which are never freed.
    unsafe { link.load(Acquire).as_ref() }
}

/// How many caches have a thread.
pub fn occupied() -> usize {
    CACHE_COUNT.get().saturating_sub(ABANDONED_CACHES.get())
}

pub fn all() -> impl Iterator<Item = &'static Cache> {
    core::iter::successors(follow(&CACHES), |cache| follow(&cache.next))
}

/// Every cache once, starting at the cursor, which follows.
fn round() -> impl Iterator<Item = &'static Cache> {
    core::iter::successors(follow(&CURSOR).or_else(|| follow(&CACHES)), |cache| {
        follow(&cache.next).or_else(|| follow(&CACHES))
    })
    .take(CACHE_COUNT.get())
    .inspect(|&cache| CURSOR.store(ptr::from_ref(cache).cast_mut(), Release))
}

/// An abandoned cache, that of a dead thread, or a new one, with `token` as its owner.
pub fn acquire(token: u32) -> Option<&'static Cache> {
    if ABANDONED_CACHES.get() != 0
        && let Some(cache) = round().find(|cache| cache.ownership.take(Ownership::ABANDONED, token))
    {
        ABANDONED_CACHES.fetch_sub(1, Relaxed);
        return Some(cache);
    }
    adopt_dead(token).or_else(|| create(token))
}

/// A thread whose first call came during its teardown never runs our destructor.
fn adopt_dead(token: u32) -> Option<&'static Cache> {
    if CACHE_COUNT.get() < PROBES || !process::is_owner() {
        return None;
    }
    round().take(PROBES).find(|cache| {
        let owner = cache.ownership.owner();
        if matches!(owner, Ownership::ABANDONED | BORROWER | LOST | NAMELESS)
            || !thread::is_gone(owner)
            || !cache.ownership.take(owner, token)
        {
            return false;
        }
        // Between the question and the exchange, a new thread with the same id may have adopted the cache.
        let is_still_gone = thread::is_gone(owner);
        if !is_still_gone {
            cache.ownership.take(token, owner);
        }
        is_still_gone
    })
}

fn create(token: u32) -> Option<&'static Cache> {
    // SAFETY: all zeros is an empty cache.
    let cache: &'static Cache = unsafe { private::zeroed()? };
    cache.ownership.pass_to(token);
    cache.arena.set(arena::assign(CACHE_COUNT.fetch_add(1, Relaxed)));
    cache.last_flush.set(cpu::ticks());
    cache.bins.serve(true);
    let _ = CACHES.fetch_update(Release, Acquire, |first| {
        cache.next.store(first, Release);
        Some(ptr::from_ref(cache).cast_mut())
    });
    Some(cache)
}

/// Counts a cache that is about to be abandoned, and returns how many others are.
pub fn count_abandoned() -> usize {
    ABANDONED_CACHES.fetch_add(1, Relaxed)
}

/// For a cache that has been counted.
pub fn publish_abandoned(cache: &'static Cache) {
    cache.ownership.pass_to(Ownership::ABANDONED);
    CURSOR.store(ptr::from_ref(cache).cast_mut(), Release);
}

/// Runs `work` on `cache` if it is abandoned.
pub fn borrow<T>(cache: &Cache, work: impl FnOnce(&Cache) -> T) -> Option<T> {
    if !cache.ownership.take(Ownership::ABANDONED, BORROWER) {
        return None;
    }
    let result = work(cache);
    cache.ownership.pass_to(Ownership::ABANDONED);
    Some(result)
}

/// The first thing that `take` finds in one of a few abandoned caches.
pub fn from_abandoned<T>(take: impl Fn(&Cache) -> Option<T>) -> Option<T> {
    if ABANDONED_CACHES.get() == 0 {
        return None;
    }
    round().take(PROBES).find_map(|cache| borrow(cache, &take)?)
}
