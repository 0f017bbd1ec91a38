//! Start-up. The constructor normally runs before everything else, but a call can come sooner, so
//! what an allocation needs is set up lazily.

use super::route;
use crate::measure::{self, Stage};
use crate::sys::{options, process, thread};
use crate::{check, heap};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::options::Mode;

static STARTED: AtomicBool = AtomicBool::new(false);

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
        route::fix(route::of_mode());
    }
}
