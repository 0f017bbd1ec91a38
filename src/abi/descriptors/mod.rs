//! `track_fds`: the descriptors that are open at exit, and who opened each. A module uses only
//! earlier ones.
//!
//! ```text
//! off: export → libc
//! on:  export → detour → libc, and then the result is noted
//! ```
//!
//! - [`origins`]: where each descriptor came from
//! - [`detours`]: the calls that open one
//! - [`exports`]: those of them that nothing else of ours wraps
//! - [`listing`]: what is open now

mod detours;
mod exports;
mod listing;
mod origins;

use crate::sys::{options, symbols};
use heapward_wire::options::TrackFds;
use origins::Origin;

/// Must come before the program's first call of a function that opens a descriptor.
pub fn start() {
    if options::get().track_fds != TrackFds::No {
        turn_on();
    }
}

#[cold]
#[inline(never)]
fn turn_on() {
    listing::for_each_open(|fd| origins::note(fd, Origin::Inherited));
    symbols::set_detour(detours::detour);
}

/// Needs a few pages of stack.
#[inline(never)]
pub fn list() {
    match options::get().track_fds {
        TrackFds::No => {}
        wanted => listing::report(wanted == TrackFds::All),
    }
}
