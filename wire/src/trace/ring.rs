//! How calls reach `heapward record`: through a ring in a file that both sides map, one per process.
//!
//! A thread claims a position by adding to `claimed`, waits until it is below `writable`, and stores
//! the two words of a [`Call`], the first one last. That word says which lap it belongs to, so the
//! reader never has to clear it. The process holds a `flock` on the file for as long as it maps it.

use crate::finding::Function;
use core::sync::atomic::{AtomicU8, AtomicU64};

/// The digits are the version. Rings do not outlive a run, so only this one is read.
pub const MAGIC: u64 = u64::from_le_bytes(*b"hwring01");
/// The slots follow at this offset. Their number is a power of two.
pub const SLOTS_START: usize = 4096;

/// Where the rings are, inside the directory of the records.
pub const DIRECTORY: &str = "rings";
/// How long a process waits for room before it goes on unrecorded.
pub const PATIENCE_SECONDS: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closed {
    /// By the command.
    Finished = 1,
    DiskFull,
    Unread,
}

pub type Slot = [AtomicU64; 2];

/// Keeps what one side writes often out of the other side's cache lines.
#[repr(C, align(64))]
pub struct Line(pub AtomicU64);

#[repr(C)]
pub struct Header {
    /// Stored when the rest is ready.
    pub magic: AtomicU64,
    pub pid: AtomicU64,
    pub slots: AtomicU64,
    /// Positions below this have a free slot, with disk space behind it.
    pub writable: AtomicU64,
    /// Zero, or a [`Closed`].
    pub closed: AtomicU64,
    pub claimed: Line,
    pub read: Line,
    /// Ends at the first zero.
    pub executable: [AtomicU8; 2048],
}

const _: () = assert!(size_of::<Header>() <= SLOTS_START);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Noted after the heap's work, and a release before it, so that two lives of an address never overlap.
    Allocated,
    Releasing,
    /// A resize ends one life and starts another, so it is noted both before and after.
    Resizing,
    Resized,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Call {
    pub step: Step,
    pub function: Function,
    /// Below 2^48; 0 for null.
    pub address: u64,
    /// What is above [`Call::LARGEST_SIZE`] arrives as that.
    pub size: u64,
    pub align_log2: u8,
    /// Arrives modulo 2^22.
    pub thread: u32,
}

const SIZE_BITS: u32 = 42;
const LAP_SHIFT: u32 = 60;

/// Never 0, which a new file holds, and never the same for two laps in a row.
#[inline(always)]
fn lap_mark(position: u64, slots: u64) -> u64 {
    1 + u64::from(position & slots != 0)
}

impl Call {
    pub const LARGEST_SIZE: u64 = (1 << SIZE_BITS) - 1;

    #[inline(always)]
    pub fn pack(self, position: u64, slots: u64) -> [u64; 2] {
        let about = self.function as u64 | (self.step as u64) << 4 | u64::from(self.align_log2) << 6;
        [
            self.address & ((1 << 48) - 1) | about << 48 | lap_mark(position, slots) << LAP_SHIFT,
            self.size.min(Self::LARGEST_SIZE) | u64::from(self.thread) << SIZE_BITS,
        ]
    }

    /// `None` if the slot has not been written for this position yet.
    #[inline(always)]
    pub fn unpack([first, second]: [u64; 2], position: u64, slots: u64) -> Option<Self> {
        const STEPS: [Step; 4] = [Step::Allocated, Step::Releasing, Step::Resizing, Step::Resized];
        let about = (first >> 48) as usize;
        (first >> LAP_SHIFT == lap_mark(position, slots)).then(|| Self {
            step: STEPS[about >> 4 & 3],
            function: Function::ALL[about & 15],
            address: first & ((1 << 48) - 1),
            size: second & Self::LARGEST_SIZE,
            align_log2: (about >> 6 & 63) as u8,
            thread: (second >> SIZE_BITS) as u32,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_is_seen_only_on_its_own_lap() {
        let call = Call {
            step: Step::Resized,
            function: Function::DeleteArray,
            address: 0x7fff_ffff_fff0,
            size: Call::LARGEST_SIZE,
            align_log2: 63,
            thread: 70_000,
        };
        assert_eq!(Call::unpack(call.pack(300, 256), 300, 256), Some(call));
        assert_eq!(Call::unpack(call.pack(300, 256), 300 + 256, 256), None);
        assert_eq!(Call::unpack([0, 0], 0, 256), None);
    }
}
