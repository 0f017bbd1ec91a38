//! This process's options.

use super::process::environment;
use core::cell::UnsafeCell;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::options::{Options, VARIABLE};

/// Room for two paths of the greatest length, and every other option.
pub const LONGEST_TEXT: usize = 10_000;

/// Written by the first `load`, before there is a second thread, and only read afterwards.
struct Loaded<T>(UnsafeCell<T>);

// SAFETY: see above.
unsafe impl<T> Sync for Loaded<T> {}

static OPTIONS: Loaded<Options<'static>> = Loaded(UnsafeCell::new(Options::DEFAULT));
static TEXT: Loaded<Option<&[u8]>> = Loaded(UnsafeCell::new(Some(&[])));
/// Programs overwrite their environment to set their title.
static COPY: Loaded<[u8; LONGEST_TEXT]> = Loaded(UnsafeCell::new([0; LONGEST_TEXT]));
static IS_LOADED: AtomicBool = AtomicBool::new(false);

/// Reads the options. Call it before the first block is allocated; further calls do nothing.
pub fn load() {
    if IS_LOADED.swap(true, Relaxed) || environment::is_privileged() {
        return;
    }
    let Some(text) = environment::variables_at_start().value(VARIABLE) else {
        return;
    };
    // SAFETY: only the first call gets here.
    let copy = unsafe { &mut *COPY.0.get() };
    let copy = copy.get_mut(..text.len()).map(|copy| {
        copy.copy_from_slice(text);
        &*copy
    });
    // SAFETY: as above, and nobody keeps the result of `get` across the first call.
    unsafe {
        *TEXT.0.get() = copy;
        *OPTIONS.0.get() = Options::parse(copy.unwrap_or_default());
    }
}

#[inline]
pub fn get() -> &'static Options<'static> {
    // SAFETY: see `Loaded`.
    unsafe { &*OPTIONS.0.get() }
}

/// What the options were read from, or `None` if it was too long and was ignored.
pub fn text() -> Option<&'static [u8]> {
    // SAFETY: see `Loaded`.
    unsafe { *TEXT.0.get() }
}
