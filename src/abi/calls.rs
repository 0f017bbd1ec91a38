//! What every allocating and freeing entry point does: try the hot path, else go where the mode says.

use super::emergency;
use super::start::{self, Route};
use crate::check::{self, function_numbered as function};
use crate::heap::{self, ALIGN};
use crate::measure::{self, Call, Observer, plain};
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
        None => allocate_slowly(size, caller, align, function as u8),
    }
}

/// `size` is what a sized free or delete claims. It is checked, and never trusted.
#[inline(always)]
pub fn release(addr: usize, by: Function, size: Option<usize>, caller: Caller) {
    if !heap::try_release(heap::hot_cache(), addr) {
        release_slowly(addr, caller, by as u8, ClaimedSize::new(size));
    }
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

// The slow paths are `extern "C"`, which cannot unwind, so that the hot paths end in a jump to them.
#[inline(never)]
extern "C" fn allocate_slowly(size: usize, caller: Caller, align: usize, index: u8) -> usize {
    allocate_after_miss(size, align, function(index), caller)
}

/// [`allocate`], once the hot path has failed.
#[inline(always)]
pub fn allocate_after_miss(size: usize, align: usize, function: Function, caller: Caller) -> usize {
    let index = function as u8;
    if goes_to_checker() {
        return wiped_if_due(allocate_checked(size, caller, align, index));
    }
    match heap::try_allocate_medium(heap::hot_cache(), size, align) {
        // SAFETY: the block is new and this long.
        Some(start) if function == Function::Calloc => unsafe { bytes::memset(start, 0, size) },
        Some(start) => start,
        None => allocate_by_route(size, caller, align, index),
    }
}

#[inline(always)]
fn goes_to_checker() -> bool {
    start::is_plain_route(Route::Checker) && !lock::in_critical_section()
}

#[inline(never)]
extern "C" fn allocate_by_route(size: usize, caller: Caller, align: usize, index: u8) -> usize {
    match route(0) {
        Route::Emergency => or_out_of_memory(emergency::allocate(size, align)),
        Route::Checker => wiped_if_due(allocate_checked(size, caller, align, index)),
        Route::Heap => allocate_unchecked(size, align, function(index) == Function::Calloc),
        Route::Observer => allocate_observed(size, caller, align, index),
    }
}

#[inline(always)]
fn call(index: u8, caller: Caller) -> Call {
    let function = function(index);
    Call { function, caller }
}

#[inline(always)]
fn observer() -> &'static Observer {
    measure::observer().unwrap_or(&Observer::PLAIN)
}

#[inline(never)]
extern "C" fn allocate_observed(size: usize, caller: Caller, align: usize, index: u8) -> usize {
    or_out_of_memory((observer().allocate)(size, align, call(index, caller)))
}

#[inline(never)]
extern "C" fn release_observed(addr: usize, caller: Caller, by: u8, size: ClaimedSize) {
    (observer().release)(addr, size.get(), call(by, caller));
}

#[inline(never)]
extern "C" fn allocate_checked(size: usize, caller: Caller, align: usize, index: u8) -> usize {
    or_out_of_memory(check::allocate(size, align, function(index), caller))
}

#[inline(never)]
extern "C" fn allocate_unchecked(size: usize, align: usize, zeroed: bool) -> usize {
    or_out_of_memory(plain::allocate_unchecked(size, align, zeroed))
}

#[inline(never)]
extern "C" fn release_slowly(addr: usize, caller: Caller, by: u8, size: ClaimedSize) {
    release_after_miss(addr, function(by), size, caller);
}

/// [`release`], once the hot path has failed.
#[inline(always)]
pub fn release_after_miss(addr: usize, by: Function, size: ClaimedSize, caller: Caller) {
    if addr == 0 {
        return;
    }
    if goes_to_checker() {
        release_checked(addr, caller, by as u8, size);
    } else {
        release_medium_or_by_route(addr, caller, by as u8, size);
    }
}

#[inline(never)]
extern "C" fn release_medium_or_by_route(addr: usize, caller: Caller, by: u8, size: ClaimedSize) {
    if !heap::try_release_medium(heap::hot_cache(), addr) {
        release_by_route(addr, caller, by, size);
    }
}

#[inline(never)]
extern "C" fn release_by_route(addr: usize, caller: Caller, by: u8, size: ClaimedSize) {
    match route(addr) {
        Route::Emergency => emergency::release(addr),
        Route::Checker => release_checked(addr, caller, by, size),
        Route::Heap => release_unchecked(addr, caller, by),
        Route::Observer => release_observed(addr, caller, by, size),
    }
}

#[inline(never)]
extern "C" fn release_checked(addr: usize, caller: Caller, by: u8, size: ClaimedSize) {
    check::release(addr, function(by), size.get(), caller);
}

#[inline(never)]
extern "C" fn release_unchecked(addr: usize, caller: Caller, by: u8) {
    plain::release_unchecked(addr, call(by, caller));
}

#[inline(always)]
pub fn reallocate(addr: usize, size: usize, by: Function, caller: Caller) -> usize {
    if addr == 0 {
        return allocate(size, ALIGN, by, caller);
    }
    heap::try_reallocate(heap::hot_cache(), addr, size)
        .unwrap_or_else(|| reallocate_and_wipe(addr, size, caller, by as u8))
}

#[inline(never)]
extern "C" fn reallocate_and_wipe(addr: usize, size: usize, caller: Caller, by: u8) -> usize {
    wiped_if_due(reallocate_slowly(addr, size, caller, by))
}

#[inline(never)]
extern "C" fn reallocate_slowly(addr: usize, size: usize, caller: Caller, by: u8) -> usize {
    let by = function(by);
    if size == 0 {
        release(addr, by, None, caller);
        return 0;
    }
    or_out_of_memory(match route(addr) {
        Route::Emergency => emergency::reallocate(addr, size, || {
            Some(allocate_slowly(size, caller, ALIGN, by as u8)).filter(|&start| start != 0)
        }),
        Route::Checker => check::reallocate(addr, size, by, caller),
        Route::Heap => plain::reallocate_unchecked(addr, size, call(by as u8, caller)),
        Route::Observer => (observer().reallocate)(addr, size, call(by as u8, caller)),
    })
}

/// `addr` is the block that the call is about, if any.
#[inline(always)]
fn route(addr: usize) -> Route {
    let plain = start::plain_route().filter(|_| !lock::in_critical_section());
    plain.unwrap_or_else(|| route_with_extras(addr))
}

#[cold]
fn route_with_extras(addr: usize) -> Route {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    start::ensure();
    if lock::in_critical_section() || emergency::holds(addr) {
        return Route::Emergency;
    }
    let every = options::get().verify;
    if every != 0 && (CALLS.fetch_add(1, Relaxed) + 1).is_multiple_of(every) {
        check::verify_heap();
    }
    start::destination()
}
