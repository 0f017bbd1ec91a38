//! What the program has asked for through `mallopt`.

use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::AtomicUsize;

/// A number that the program may set.
pub struct Parameter(AtomicUsize);

impl Parameter {
    const fn unset() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// The two largest values mean the same.
    pub fn set(&self, value: usize) {
        self.0.set(value.saturating_add(1));
    }

    #[inline]
    pub fn get(&self) -> Option<usize> {
        self.0.get().checked_sub(1)
    }
}

/// An arena keeps this many free bytes for good, and gives back more at once.
pub static TRIM_THRESHOLD: Parameter = Parameter::unset();
/// The least by which an arena grows.
pub static TOP_PAD: Parameter = Parameter::unset();
/// Smaller blocks come from the arenas. Blocks of this size go back to the kernel when freed.
pub static MMAP_THRESHOLD: Parameter = Parameter::unset();
/// The most blocks that have a mapping of their own.
pub static MMAP_MAX: Parameter = Parameter::unset();
pub static ARENA_MAX: Parameter = Parameter::unset();

/// The size from which the program expects a block to be unmapped when freed, if it has said.
#[inline]
pub fn unmapped_from() -> Option<usize> {
    if MMAP_MAX.get() == Some(0) { Some(usize::MAX) } else { MMAP_THRESHOLD.get() }
}

/// How many free bytes the program wants kept, if it has said.
#[inline]
pub(super) fn kept_bytes() -> Option<usize> {
    TRIM_THRESHOLD.get().map(|threshold| threshold.saturating_add(TOP_PAD.get().unwrap_or(0)))
}

/// Whether the heap decides by itself when free memory goes back.
pub fn trims_freely() -> bool {
    TRIM_THRESHOLD.get().is_none()
}
