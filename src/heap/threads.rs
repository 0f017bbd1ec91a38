//! Which thread has which cache. A finished thread's cache becomes vacant, with its slabs: the next
//! new thread moves in, and until then other threads take slabs from it.

use super::arena;
use super::cache::{Cache, EMPTY, HotCache};
use super::handoff::Tenancy;
use crate::sys::relaxed::Plain;
use crate::sys::thread_exit::ExitKey;
use crate::sys::{cpu, lock, private, process, thread};
use core::ffi::c_void;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};

/// Tenants other than threads, whose ids are far lower.
const VISITOR: u32 = u32::MAX;
/// In a fork child: the thread that had the cache is gone, perhaps in the middle of a call.
const LOST: u32 = u32::MAX - 1;
/// A thread that cannot tell its id, as when its `vfork` child makes its first call. Only its
/// destructor ends the tenancy.
const NAMELESS: u32 = u32::MAX - 2;
/// How many caches one search for slabs, or for dead tenants, looks at.
const PROBES: usize = 4;

/// Vacant caches that stay as they are until the next sweep, for programs that replace threads often.
const WARM_CACHES: usize = 4;

const NEW_THREAD: usize = 0;
/// The thread has finished, or a signal handler interrupted it while it used its cache.
const UNAVAILABLE: usize = 1;
/// In the thread's key: the destructor has been called once.
const DESTRUCTOR_RAN: usize = 1;

thread_word!(OwnCache);

static CACHES: AtomicPtr<Cache> = AtomicPtr::new(ptr::null_mut());
static CACHE_COUNT: AtomicUsize = AtomicUsize::new(0);
/// At least the number of vacant caches.
static VACANCIES: AtomicUsize = AtomicUsize::new(0);
/// Where the next search starts: the cache that was last vacated or looked at.
static CURSOR: AtomicPtr<Cache> = AtomicPtr::new(ptr::null_mut());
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

fn follow(link: &AtomicPtr<Cache>) -> Option<&'static Cache> {
    // SAFETY: links are null or point to caches, which are never freed.
    unsafe { link.load(Acquire).as_ref() }
}

/// How many caches have a thread.
pub fn occupied() -> usize {
    CACHE_COUNT.get().saturating_sub(VACANCIES.get())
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
        vacate(cache);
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
        return Some((move_in(VISITOR)?, true));
    }
    let cache = move_in(own_token())?;
    OwnCache::set(cache.address());
    if HOT_PATHS.load(Relaxed) {
        HotCache::set(cache.address());
    }
    EXIT_KEY.set(cache.address());
    Some((cache, false))
}

fn move_in(token: u32) -> Option<&'static Cache> {
    if VACANCIES.get() != 0
        && let Some(cache) = round().find(|cache| cache.tenancy.take(Tenancy::VACANT, token))
    {
        VACANCIES.fetch_sub(1, Relaxed);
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
        let tenant = cache.tenancy.tenant();
        if matches!(tenant, Tenancy::VACANT | VISITOR | LOST | NAMELESS)
            || !thread::is_gone(tenant)
            || !cache.tenancy.take(tenant, token)
        {
            return false;
        }
        // Between the question and the exchange, a new thread with the same id may have moved in.
        let is_still_gone = thread::is_gone(tenant);
        if !is_still_gone {
            cache.tenancy.take(token, tenant);
        }
        is_still_gone
    })
}

fn create(token: u32) -> Option<&'static Cache> {
    // SAFETY: all zeros is an empty cache.
    let cache: &'static Cache = unsafe { private::zeroed()? };
    cache.tenancy.pass_to(token);
    cache.arena.set(arena::assign(CACHE_COUNT.fetch_add(1, Relaxed)));
    cache.last_flush.set(cpu::ticks());
    cache.bins.serve(true);
    let _ = CACHES.fetch_update(Release, Acquire, |first| {
        cache.next.store(first, Release);
        Some(ptr::from_ref(cache).cast_mut())
    });
    Some(cache)
}

fn vacate(cache: &'static Cache) {
    if VACANCIES.fetch_add(1, Relaxed) < WARM_CACHES {
        cache.forget_foreign_frees();
        cache.is_warm.store(true, Relaxed);
    } else {
        cache.flush();
    }
    cache.watch_for(0);
    cache.tenancy.pass_to(Tenancy::VACANT);
    CURSOR.store(ptr::from_ref(cache).cast_mut(), Release);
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
        vacate(unsafe { &*(own as *const Cache) });
    } else if own == NEW_THREAD {
        // The value is that of an earlier thread on this stack, whose first call came too late.
    } else if let Some(cache) = all().find(|cache| cache.address() == value as usize & !DESTRUCTOR_RAN) {
        cache.tenancy.pass_to(LOST);
    }
}

/// Runs `work` on `cache` if it is vacant.
fn visit<T>(cache: &Cache, work: impl FnOnce(&Cache) -> T) -> Option<T> {
    if !cache.tenancy.take(Tenancy::VACANT, VISITOR) {
        return None;
    }
    let result = work(cache);
    cache.tenancy.pass_to(Tenancy::VACANT);
    Some(result)
}

/// The first thing that `take` finds in one of a few vacant caches.
pub fn from_vacant<T>(take: impl Fn(&Cache) -> Option<T>) -> Option<T> {
    if VACANCIES.get() == 0 {
        return None;
    }
    round().take(PROBES).find_map(|cache| visit(cache, &take)?)
}

/// Flushes the vacant caches that are warm, or have had slots returned to them.
pub fn flush_vacant() {
    for cache in all().filter(|cache| cache.needs_flush()) {
        visit(cache, Cache::flush);
    }
}

pub fn after_fork_in_child() {
    for cache in all().filter(|cache| cache.tenancy.tenant() != Tenancy::VACANT) {
        cache.tenancy.pass_to(if cache.address() == OwnCache::get() { own_token() } else { LOST });
    }
}
