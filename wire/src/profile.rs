//! The file in which a profiled process keeps its figures. It updates them in place, so they are
//! there whenever and however it ends, and the file does not grow with the length of the run.
//!
//! ```text
//! | Header | Sample × SAMPLES | Cell × CELLS | Cell × CELLS | entry | entry | ...
//! ```
//!
//! An entry is an [`EntryHeader`] and then a [`Site`] with its packed locations, or a module's
//! record. A module's key is the offset of its entry.

use crate::finding::Function;
use bytemuck::{Pod, Zeroable};

/// The digits are the version of the layout.
pub const MAGIC: [u8; 8] = *b"heappf02";
/// Starts the file's name, which sets it apart from the record files beside it.
pub const FILE_PREFIX: &str = "profile-";

/// Ends the notice of a process that has none.
pub const NO_FILE: &str = "could not write its profile";

pub const SAMPLES: usize = 512;
pub const CELLS: usize = 4096;
pub const SAMPLES_AT: usize = size_of::<Header>();
pub const MAPS_AT: [usize; 2] = {
    let first = SAMPLES_AT + SAMPLES * size_of::<Sample>();
    [first, first + CELLS * size_of::<Cell>()]
};
pub const ENTRIES_AT: usize = MAPS_AT[1] + CELLS * size_of::<Cell>();

/// A block is short-lived if fewer than this many others were allocated during its life.
pub const SHORT_LIFE: u64 = 16;
pub const BUCKETS: usize = 48;

/// Bucket 0 holds 0, and bucket n the values from 2^(n-1) up to 2^n - 1.
#[inline(always)]
pub fn bucket(value: u64) -> usize {
    ((u64::BITS - value.leading_zeros()) as usize).min(BUCKETS - 1)
}

/// Something that the allocator did on a slow path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The thread's cache had no block for a request.
    CacheMiss,
    Split,
    CoalesceNeither,
    CoalesceNext,
    CoalescePrevious,
    CoalesceBoth,
    Sbrk,
    Mmap,
    Mremap,
    Munmap,
    Purge,
}

impl Event {
    pub const COUNT: usize = Self::Purge as usize + 1;

    /// The case for a block that was freed, by which of its neighbours were free.
    #[inline(always)]
    pub fn coalescing(previous: bool, next: bool) -> Self {
        match (previous, next) {
            (false, false) => Self::CoalesceNeither,
            (false, true) => Self::CoalesceNext,
            (true, false) => Self::CoalescePrevious,
            (true, true) => Self::CoalesceBoth,
        }
    }
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Activity {
    /// By [`Event`].
    pub events: [u64; Event::COUNT],
    pub heap_bytes: u64,
    pub peak_heap_bytes: u64,
}

/// The figures of the whole process. The file starts with it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    pub magic: [u8; 8],
    pub live_bytes: u64,
    pub peak_live_bytes: u64,
    /// How often the peak has risen. See [`Site::at_peak`].
    pub peaks: u64,
    pub frees: u64,
    pub cross_thread_frees: u64,
    pub failures: u64,
    /// By [`Function`].
    pub calls: [u64; Function::ALL.len()],
    pub sizes: [Amount; BUCKETS],
    /// Freed blocks, by how many others were allocated during their lives.
    pub lifetimes: [u64; BUCKETS],
    pub activity: Activity,

    pub pid: u64,
    /// Nanoseconds on the monotonic clock.
    pub started_at: u64,
    /// From the start to the latest survey, in nanoseconds and on the processor's clock.
    pub elapsed: u64,
    pub elapsed_ticks: u64,
    /// The calls that were timed, and the ticks that they spent in the allocator.
    pub timed_calls: u64,
    pub timed_ticks: i64,
    pub minor_faults: u64,
    pub major_faults: u64,
    /// Calls that a signal handler made while its thread was in the profiler.
    pub missed_calls: u64,
    /// Stacks for which the file had no room. They share a site that has no frames.
    pub lost_stacks: u64,
    /// Not zero once a seccomp filter has put an end to the surveys.
    pub sandboxed: u64,
    /// Not zero once the process has begun to exit.
    pub finished: u64,

    pub samples: u64,
    /// The two maps take turns, so that one is whole if the process is killed.
    pub maps: [Map; 2],
    pub newest_map: u64,
    pub entries_end: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Amount {
    pub blocks: u64,
    pub bytes: u64,
}

/// The heap at one moment. The first five parts are its resident memory.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Sample {
    pub payload: u64,
    pub internal: u64,
    pub external: u64,
    pub caches: u64,
    pub metadata: u64,
    /// More than `payload` if the program has not touched all that it asked for.
    pub live_bytes: u64,
    pub largest_free_block: u64,
    /// Nanoseconds since the start.
    pub time: u64,
}

impl Sample {
    pub fn parts(&self) -> [u64; 5] {
        [self.payload, self.internal, self.external, self.caches, self.metadata]
    }

    pub fn resident(&self) -> u64 {
        self.parts().into_iter().fold(0, u64::saturating_add)
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Map {
    pub sample: Sample,
    pub cell_bytes: u64,
    pub cells: u64,
}

/// The resident bytes in one aligned stretch of addresses.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Cell {
    pub start: u64,
    pub payload: u64,
    pub internal: u64,
    pub free: u64,
}

impl Cell {
    /// Takes in `other`, if it is a part of the same stretch.
    pub fn absorb(&mut self, other: &Self) -> bool {
        if self.start == other.start {
            self.payload = self.payload.saturating_add(other.payload);
            self.internal = self.internal.saturating_add(other.internal);
            self.free = self.free.saturating_add(other.free);
        }
        self.start == other.start
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct EntryHeader {
    pub kind: u32,
    /// Of what follows. The next entry starts at the next multiple of 8 bytes.
    pub len: u32,
}

impl EntryHeader {
    pub const SITE: u32 = 1;
    pub const MODULE: u32 = 2;
}

/// The figures of one call stack.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Site {
    pub allocated: Amount,
    pub live: Amount,
    /// What `live` was at the peak with the number `peak`.
    pub remembered: Amount,
    pub peak: u64,
    pub short_lived: u64,
    pub copied_bytes: u64,
}

impl Site {
    /// What was live at the latest of `peaks` peaks. A site that has not changed since still has it.
    #[inline(always)]
    pub fn at_peak(&self, peaks: u64) -> Amount {
        if self.peak == peaks { self.remembered } else { self.live }
    }

    /// The live amount, to be changed.
    #[inline(always)]
    pub fn live_after(&mut self, peaks: u64) -> &mut Amount {
        if self.peak != peaks {
            (self.remembered, self.peak) = (self.live, peaks);
        }
        &mut self.live
    }
}
