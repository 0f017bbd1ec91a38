//! Memory that stands in for a buffer of the program's during one call.

use crate::sys::bytes;
use crate::sys::memory::{self, PAGE};

/// How far past its buffer an input call is followed. Input that would go further is cut off, so
/// that a length such as `INT_MAX` needs no mapping of that size.
const INPUT_SLACK: usize = 1 << 20;

/// Zeroed, page-aligned, and gone when dropped.
pub struct Scratch {
    pub start: usize,
    pub len: usize,
}

impl Scratch {
    pub fn new(len: usize) -> Option<Self> {
        let len = len.max(1).checked_next_multiple_of(PAGE)?;
        memory::map(len).map(|start| Self { start, len })
    }

    /// At least `len` bytes that begin with the `valid` bytes at `from`.
    ///
    /// # Safety
    /// Those bytes must be readable, and `valid` at most `len`.
    pub unsafe fn copy_of(from: usize, valid: usize, len: usize) -> Option<Self> {
        let scratch = Self::new(len)?;
        // SAFETY: the caller's promise.
        unsafe { bytes::copy(scratch.start, from, valid) };
        Some(scratch)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // SAFETY: the mapping is this value's own.
        unsafe { memory::unmap(self.start, self.len) }
    }
}

/// The bytes of input to accept when `asked` were asked for and the buffer has `room`.
pub fn input_size(asked: usize, room: usize) -> usize {
    asked.min(room.saturating_add(INPUT_SLACK))
}
