//! A thread's hold on its cache: from its first call to its end, across signals and `fork`.

use super::registry::{self, BORROWER, LOST, NAMELESS};
use super::release::flush;
use super::state::{Cache, EMPTY, HotCache};
use crate::heap::slab::handoff::Ownership;
use crate::sys::thread_exit::ExitKey;
use crate::sys::{lock, process, thread};
use core::ffi::c_void;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

/// Abandoned caches that stay as they are until the next purge, for programs that replace threads often.
const UNFLUSHED_CACHES: usize = 4;
const NEW_THREAD: usize = 0;
/// The thread has finished, or a signal handler interrupted it while it used its cache.
const UNAVAILABLE: usize = 1;
/// In the thread's key: the destructor has been called once.
const DESTRUCTOR_RAN: usize = 1;

thread_word!(OwnCache);

pub static EXIT_KEY: ExitKey = ExitKey::new();
static HOT_PATHS: AtomicBool = AtomicBool::new(false);

pub fn start(hot_paths: bool) {
    HOT_PATHS.store(hot_paths, Relaxed);
    // Without a key, `adopt_dead` still recovers caches.
    EXIT_KEY.create(on_thread_exit);
}

fn own_token() -> u32 {
    thread::tid_if_permitted().filter(|_| process::is_owner()).unwrap_or(NAMELESS)
}

/// Runs `work` with a cache that nothing else is using. `None` if there is no memory for one.
#[inline(always)]
pub fn with_cache<T>(work: impl FnOnce(&'static Cache) -> T) -> Option<T> {
    let own = OwnCache::get();
    let (cache, borrowed) = if own > UNAVAILABLE {
        // SAFETY: any other value is the address of a cache.
        (unsafe { &*(own as *const Cache) }, false)
    } else {
        find_cache()?
    };
    // A signal handler must not find the cache half updated, on either path.
    let hot = HotCache::get();
    HotCache::set(EMPTY.address());
    OwnCache::set(UNAVAILABLE);
    let result = work(cache);
    if borrowed {
        abandon(cache);
    } else {
        OwnCache::set(cache.address());
    }
    HotCache::set(hot);
    Some(result)
}

/// Runs `work`, which goes on with the cache in use and may take a lock. If that is the hot cache, this
/// may be a signal handler that interrupted a critical section, and then the work is dropped.
#[inline(always)]
pub fn off_the_hot_path(work: impl FnOnce()) {
    if HotCache::get() == EMPTY.address() {
        work();
    } else if !lock::in_critical_section() {
        with_cache(|_| work());
    }
}

/// [`with_cache`] for hot paths: `None` also if this thread does not have its cache at hand.
#[inline(always)]
pub fn with_own_cache<T>(work: impl FnOnce(&'static Cache) -> Option<T>) -> Option<T> {
    let own = Some(OwnCache::get()).filter(|&own| own > UNAVAILABLE)?;
    OwnCache::set(UNAVAILABLE);
    // SAFETY: any other value is the address of a cache.
    let result = work(unsafe { &*(own as *const Cache) });
    OwnCache::set(own);
    result
}

/// A cache for a thread that has none at hand, and whether it is only borrowed for one call.
#[cold]
fn find_cache() -> Option<(&'static Cache, bool)> {
    if OwnCache::get() != NEW_THREAD {
        return Some((registry::acquire(BORROWER)?, true));
    }
    let cache = registry::acquire(own_token())?;
    OwnCache::set(cache.address());
    if HOT_PATHS.load(Relaxed) {
        HotCache::set(cache.address());
    }
    EXIT_KEY.set(cache.address());
    Some((cache, false))
}

fn abandon(cache: &'static Cache) {
    if registry::count_abandoned() < UNFLUSHED_CACHES {
        cache.forget_remote_frees();
        cache.is_unflushed.store(true, Relaxed);
    } else {
        flush(cache);
    }
    cache.check_clock_for(0);
    registry::publish_abandoned(cache);
}

unsafe extern "C" fn on_thread_exit(value: *mut c_void) {
    // Wait a round: the program's destructors may have much to free.
    if value as usize & DESTRUCTOR_RAN == 0 {
        return EXIT_KEY.set(value as usize | DESTRUCTOR_RAN);
    }
    HotCache::set(EMPTY.address());
    // If the thread was cancelled inside a call, its cache may be half updated, and is left alone.
    let own = OwnCache::get();
    OwnCache::set(UNAVAILABLE);
    if own > UNAVAILABLE {
        // SAFETY: any other value is the address of a cache.
        abandon(unsafe { &*(own as *const Cache) });
    } else if own == NEW_THREAD {
        // The value is that of an earlier thread on this stack, whose first call came too late.
    } else if let Some(cache) = registry::all().find(|cache| cache.address() == value as usize & !DESTRUCTOR_RAN) {
        cache.ownership.pass_to(LOST);
    }
}

pub fn after_fork_in_child() {
    for cache in registry::all().filter(|cache| cache.ownership.owner() != Ownership::ABANDONED) {
        cache.ownership.pass_to(if cache.address() == OwnCache::get() { own_token() } else { LOST });
    }
}
