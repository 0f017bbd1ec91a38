//! Which mode serves a call that has missed the hot path. In most processes that is fixed at start-up.

use crate::sys::lock;
use crate::sys::relaxed::RelaxedAccess;
use crate::{check, measure};
use core::sync::atomic::AtomicU8;

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Route {
    Heap = 1,
    Checker,
    Observer,
    Emergency,
    /// Each call must find out: before start-up, under `verify=N`, and once there are emergency blocks.
    Undecided,
}

static FIXED: AtomicU8 = AtomicU8::new(Route::Undecided as u8);

pub fn fix(route: Route) {
    FIXED.set(route as u8);
}

/// The fixed route, unless this is a signal handler that interrupted a critical section. `Heap` is
/// given even then, because its cached medium blocks need no lock and should not pay for the test.
#[inline(always)]
pub fn current() -> Route {
    let fixed = FIXED.get();
    // One comparison tells the two common routes from each other and from the rest.
    if fixed == Route::Checker as u8 {
        if lock::in_critical_section() { Route::Undecided } else { Route::Checker }
    } else if fixed < Route::Checker as u8 {
        Route::Heap
    } else if fixed == Route::Observer as u8 && !lock::in_critical_section() {
        Route::Observer
    } else {
        Route::Undecided
    }
}

/// Where the options send calls, once everything has started.
pub fn of_mode() -> Route {
    match measure::observer() {
        Some(_) => Route::Observer,
        None if check::is_on() => Route::Checker,
        None => Route::Heap,
    }
}
