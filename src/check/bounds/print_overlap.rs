//! How much `sprintf` and its kin can write before they reach a string that they read.

use super::limit::UNLIMITED;
use super::strings::length_within;

/// A string that starts further than this from the destination is taken to be another object.
const REACH: usize = 64 << 10;

pub struct RoomBeforeInput {
    to: usize,
    pub bytes: usize,
}

impl RoomBeforeInput {
    pub fn at(to: usize) -> Self {
        Self { to, bytes: UNLIMITED }
    }

    /// Notes a read of the string at `start` that stops after `limit` bytes.
    ///
    /// # Safety
    /// libc must be about to make that read.
    #[inline]
    pub unsafe fn note(&mut self, start: usize, limit: usize, unit: usize) {
        let distance = start.abs_diff(self.to);
        if distance >= REACH || start == 0 || limit == 0 {
            return;
        }
        if start >= self.to {
            self.bytes = self.bytes.min(distance);
        // SAFETY: no further than libc will look.
        } else if limit > distance && unsafe { length_within(start, distance, unit) } == distance {
            self.bytes = 0;
        }
    }
}
