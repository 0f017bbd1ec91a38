//! Start-up. The constructor normally runs before everything else, but a call can come sooner, so
//! what an allocation needs is set up lazily.

use super::{fork, libc_calls};
use crate::measure::{self, Stage};
use crate::sys::relaxed::Plain;
use crate::sys::{options, process, signal, thread};
use crate::{check, heap, report};
use core::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use heapward_wire::options::Mode;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Heap = 1,
    Checker,
    Observer,
    Emergency,
}

/// Zero until start-up, under `verify=N`, and once there are emergency blocks.
static ROUTE: AtomicU8 = AtomicU8::new(0);
static STARTED: AtomicBool = AtomicBool::new(false);

#[inline(always)]
pub fn plain_route() -> Option<Route> {
    [Route::Checker, Route::Heap, Route::Observer].into_iter().find(|&route| is_plain_route(route))
}

#[inline(always)]
pub fn is_plain_route(route: Route) -> bool {
    route as u8 == ROUTE.get()
}

pub fn look_at_every_call() {
    ROUTE.set(0);
}

/// Where calls go, once everything has started.
pub fn destination() -> Route {
    match measure::observer() {
        Some(_) => Route::Observer,
        None if check::is_on() => Route::Checker,
        None => Route::Heap,
    }
}

/// There is one thread at the first call, because creating a second one allocates.
pub fn ensure() {
    if STARTED.swap(true, Relaxed) {
        return;
    }
    process::take_ownership();
    options::load();
    let options = options::get();
    let checked = options.mode != Mode::Fast;
    // The main thread gets number 1.
    thread::number();
    let observer = measure::choose(options);
    heap::start(heap::Settings {
        hot_paths: !checked && options.verify == 0 && observer.is_none(),
        metadata_words: if checked { 1 } else { observer.map_or(0, |observer| observer.metadata_words) },
        // Integers would look like pointers into a lower heap, and hide leaks.
        lowest_break: if checked { 1 << 32 } else { 0 },
        on_corruption: check::report_corruption,
    });
    if checked {
        check::start();
    }
    measure::announce(Stage::Prepare);
    if options.verify == 0 {
        ROUTE.set(destination() as u8);
    }
}

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = construct;

extern "C" fn construct() {
    let errno = thread::errno();
    ensure();
    report_panics();
    fork::register_handlers();
    report::start();
    measure::announce(Stage::Start);
    libc_calls::start();
    super::cxx::start();
    super::exit::start();
    if check::is_on() {
        crate::stack::start();
        check::faults::start();
        crate::leak::start();
    }
    thread::set_errno(errno);
}

/// The default hook allocates and takes locks.
fn report_panics() {
    extern crate std;
    // A box of a closure that captures nothing is no allocation.
    std::panic::set_hook(std::boxed::Box::new(|panic| {
        report::notice(format_args!("internal error, please report it: {panic}"));
        signal::die_of(libc::SIGABRT)
    }));
}
