//! What the slow paths have done. They count only when asked to, since all threads share the words.

use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use heapward_wire::profile::Activity;
pub use heapward_wire::profile::Event;

static IS_ON: AtomicBool = AtomicBool::new(false);
static HAS_CHANGED: AtomicBool = AtomicBool::new(false);
static EVENTS: [AtomicU64; Event::COUNT] = [const { AtomicU64::new(0) }; Event::COUNT];
/// The memory that the heap has put to use and not given back. Every live block lies in it.
static SIZE: AtomicU64 = AtomicU64::new(0);
static PEAK_SIZE: AtomicU64 = AtomicU64::new(0);

/// Must run before the first block. The child of a fork calls it again, to forget the past.
pub fn start() {
    IS_ON.store(true, Relaxed);
    EVENTS.iter().for_each(|count| count.set(0));
    PEAK_SIZE.set(SIZE.get());
    HAS_CHANGED.store(true, Relaxed);
}

#[inline(always)]
pub fn count(event: Event) {
    if IS_ON.load(Relaxed) {
        EVENTS[event as usize].fetch_add(1, Relaxed);
        HAS_CHANGED.store(true, Relaxed);
    }
}

/// A part of the heap has gone from `old` to `new` bytes.
#[inline(always)]
pub fn resize(old: usize, new: usize) {
    if IS_ON.load(Relaxed) && old != new {
        let change = new.wrapping_sub(old) as u64;
        PEAK_SIZE.fetch_max(SIZE.fetch_add(change, Relaxed).wrapping_add(change), Relaxed);
        HAS_CHANGED.store(true, Relaxed);
    }
}

/// Whether anything was counted since the last [`read`].
#[inline(always)]
pub fn have_changed() -> bool {
    HAS_CHANGED.load(Relaxed)
}

pub fn read() -> Activity {
    HAS_CHANGED.store(false, Relaxed);
    Activity {
        events: EVENTS.each_ref().map(RelaxedAccess::get),
        heap_bytes: SIZE.get(),
        peak_heap_bytes: PEAK_SIZE.get(),
    }
}
