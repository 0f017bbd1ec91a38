//! The one way from every allocating and freeing entry point to a mode.
//!
//! ```text
//! hot path ─ miss → route ┬ Heap       the fast heap: cached medium blocks, then its slow paths
//!                         ├ Checker    check::allocate, release, reallocate
//!                         ├ Observer   a profile, a trace or a rerun, and then one of those two
//!                         ├ Emergency  a reserve that needs no lock
//!                         └ Undecided  decide, and dispatch again
//! ```
//!
//! Only `fast` mode has blocks in the hot path's cache, so the hot path tests no mode. The functions
//! that are not inlined are `extern "C"`, which cannot unwind, so that they are reached by a jump.

use super::route::{self, Route};
use super::{emergency, start};
use crate::check;
use crate::heap::{self, ALIGN};
use crate::measure::{self, Call, Observer, unobserved};
use crate::sys::context::stack::wiped_if_due;
use crate::sys::entry::Caller;
use crate::sys::{bytes, lock, options, thread};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use heapward_wire::finding::Function;

/// A block, or 0 with `errno` set. `align` must be a power of two.
#[inline(always)]
pub fn allocate(size: usize, align: usize, function: Function, caller: Caller) -> usize {
    match heap::try_allocate_aligned(heap::hot_cache(), size, align) {
        Some(start) => start,
        None => allocate_missed(size, caller, align, function),
    }
}

/// The dispatch of [`allocate`]. The busiest entry points inline it behind a hot path of their own.
#[inline(always)]
pub fn allocate_by(route: Route, size: usize, align: usize, function: Function, caller: Caller) -> usize {
    match route {
        Route::Heap => match heap::try_allocate_medium(heap::hot_cache(), size, align) {
            // SAFETY: the block is new and this long.
            Some(start) if function == Function::Calloc => unsafe { bytes::memset(start, 0, size) },
            Some(start) => start,
            None => allocate_in_heap(size, caller, align, function),
        },
        Route::Checker => wiped_if_due(allocate_checked(size, caller, align, function)),
        Route::Observer => allocate_observed(size, caller, align, function),
        Route::Emergency => or_out_of_memory(emergency::allocate(size, align)),
        Route::Undecided => allocate_undecided(size, caller, align, function),
    }
}

/// `size` is what a sized free or delete claims. It is checked, and never trusted.
#[inline(always)]
pub fn release(addr: usize, by: Function, size: Option<usize>, caller: Caller) {
    if !heap::try_release(heap::hot_cache(), addr) {
        release_missed(addr, caller, by, ClaimedSize::new(size));
    }
}

/// The dispatch of [`release`].
#[inline(always)]
pub fn release_by(route: impl FnOnce() -> Route, addr: usize, by: Function, size: ClaimedSize, caller: Caller) {
    if addr == 0 {
        return;
    }
    match route() {
        Route::Heap => release_medium_or_in_heap(addr, caller, by),
        Route::Checker => release_checked(addr, caller, by, size),
        Route::Observer => release_observed(addr, caller, by, size),
        Route::Emergency => emergency::release(addr),
        Route::Undecided => release_undecided(addr, caller, by, size),
    }
}

#[inline(always)]
pub fn reallocate(addr: usize, size: usize, by: Function, caller: Caller) -> usize {
    if addr == 0 {
        return allocate(size, ALIGN, by, caller);
    }
    heap::try_reallocate(heap::hot_cache(), addr, size).unwrap_or_else(|| reallocate_missed(addr, size, caller, by))
}

/// The dispatch of [`reallocate`].
#[inline(always)]
fn reallocate_by(route: Route, addr: usize, size: usize, by: Function, caller: Caller) -> usize {
    let call = Call { function: by, caller };
    or_out_of_memory(match route {
        Route::Heap if !lock::in_critical_section() => unobserved::reallocate_unchecked(addr, size, call),
        Route::Checker => check::reallocate(addr, size, by, caller),
        Route::Observer => (observer().reallocate)(addr, size, call),
        Route::Emergency => emergency::reallocate(addr, size, || {
            Some(allocate_missed(size, caller, ALIGN, by)).filter(|&start| start != 0)
        }),
        Route::Heap | Route::Undecided => return reallocate_undecided(addr, size, caller, by),
    })
}

/// The route of one call, never `Undecided`. `addr` is the block that the call is about, if any.
#[cold]
fn decide(addr: usize) -> Route {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    start::ensure();
    if lock::in_critical_section() || emergency::holds(addr) {
        return Route::Emergency;
    }
    let every = options::get().verify;
    if every != 0 && (CALLS.fetch_add(1, Relaxed) + 1).is_multiple_of(every) {
        check::verify_heap();
    }
    route::of_mode()
}

// The rest only keeps code out of line.

#[inline(never)]
extern "C" fn allocate_missed(size: usize, caller: Caller, align: usize, function: Function) -> usize {
    allocate_by(route::current(), size, align, function, caller)
}

#[cold]
#[inline(never)]
extern "C" fn allocate_undecided(size: usize, caller: Caller, align: usize, function: Function) -> usize {
    allocate_by(decide(0), size, align, function, caller)
}

#[inline(never)]
extern "C" fn allocate_in_heap(size: usize, caller: Caller, align: usize, function: Function) -> usize {
    if lock::in_critical_section() {
        return allocate_undecided(size, caller, align, function);
    }
    or_out_of_memory(unobserved::allocate_unchecked(size, align, function == Function::Calloc))
}

#[inline(never)]
extern "C" fn allocate_checked(size: usize, caller: Caller, align: usize, function: Function) -> usize {
    or_out_of_memory(check::allocate(size, align, function, caller))
}

#[inline(never)]
extern "C" fn allocate_observed(size: usize, caller: Caller, align: usize, function: Function) -> usize {
    or_out_of_memory((observer().allocate)(size, align, Call { function, caller }))
}

#[inline(never)]
extern "C" fn release_missed(addr: usize, caller: Caller, by: Function, size: ClaimedSize) {
    release_by(route::current, addr, by, size, caller);
}

#[cold]
#[inline(never)]
extern "C" fn release_undecided(addr: usize, caller: Caller, by: Function, size: ClaimedSize) {
    release_by(|| decide(addr), addr, by, size, caller);
}

#[inline(never)]
extern "C" fn release_medium_or_in_heap(addr: usize, caller: Caller, by: Function) {
    if !heap::try_release_medium(heap::hot_cache(), addr) {
        release_in_heap(addr, caller, by);
    }
}

#[inline(never)]
extern "C" fn release_in_heap(addr: usize, caller: Caller, by: Function) {
    if lock::in_critical_section() {
        return release_undecided(addr, caller, by, ClaimedSize::NONE);
    }
    unobserved::release_unchecked(addr, Call { function: by, caller });
}

#[inline(never)]
extern "C" fn release_checked(addr: usize, caller: Caller, by: Function, size: ClaimedSize) {
    check::release(addr, by, size.get(), caller);
}

#[inline(never)]
extern "C" fn release_observed(addr: usize, caller: Caller, by: Function, size: ClaimedSize) {
    (observer().release)(addr, size.get(), Call { function: by, caller });
}

#[inline(never)]
extern "C" fn reallocate_missed(addr: usize, size: usize, caller: Caller, by: Function) -> usize {
    wiped_if_due(reallocate_in_own_frame(addr, size, caller, by))
}

/// Its frame holds addresses of blocks, so it must be among those that are wiped.
#[inline(never)]
extern "C" fn reallocate_in_own_frame(addr: usize, size: usize, caller: Caller, by: Function) -> usize {
    if size == 0 {
        release(addr, by, None, caller);
        return 0;
    }
    reallocate_by(route::current(), addr, size, by, caller)
}

#[cold]
#[inline(never)]
extern "C" fn reallocate_undecided(addr: usize, size: usize, caller: Caller, by: Function) -> usize {
    reallocate_by(decide(addr), addr, size, by, caller)
}

#[inline(always)]
fn observer() -> &'static Observer {
    measure::observer().unwrap_or(&Observer::PASS_THROUGH)
}

/// An `Option<usize>` in one register.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct ClaimedSize(usize);

impl ClaimedSize {
    pub const NONE: Self = Self(usize::MAX);

    #[inline(always)]
    pub fn new(size: Option<usize>) -> Self {
        size.map_or(Self::NONE, Self)
    }

    #[inline(always)]
    fn get(self) -> Option<usize> {
        Some(self.0).filter(|&size| size != Self::NONE.0)
    }
}

#[inline(always)]
pub fn or_out_of_memory(start: Option<usize>) -> usize {
    start.unwrap_or_else(|| {
        thread::set_errno(libc::ENOMEM);
        0
    })
}
