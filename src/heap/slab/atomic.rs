//! The atomics of `handoff`. Its tests put `loom`'s in their place.

pub use core::sync::atomic::{AtomicU32, AtomicU64, Ordering};
