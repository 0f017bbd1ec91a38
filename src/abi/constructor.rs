//! The part of start-up that no allocation needs. The loader runs it before other constructors.

use super::{cxx, descriptors, exit, fork, libc_calls, start};
use crate::measure::{self, Stage};
use crate::sys::{signal, thread};
use crate::{check, leak, report, stack};

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = construct;

extern "C" fn construct() {
    let errno = thread::errno();
    start::ensure();
    report_panics();
    fork::register_handlers();
    report::start();
    measure::announce(Stage::Start);
    libc_calls::start();
    cxx::start();
    exit::start();
    if check::is_on() {
        stack::start();
        check::faults::start();
        leak::start();
        descriptors::start();
        if !measure::rerun::start_probes() {
            check::probed::start(super::client_requests::serve);
        }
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
