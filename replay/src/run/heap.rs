//! What a replay needs of the thing that it measures.

use super::calls::{Fault, Placement};
use crate::designs::Touch;
use crate::trace::Request;
use anyhow::Result;
use bytemuck::{Pod, Zeroable};
use rustix::time::{ClockId, clock_gettime};

/// The most requests that are given to a heap at once.
pub const LONGEST_BATCH: usize = 1 << 13;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    /// Writes and checks payloads, and measures the heap.
    Checked,
    /// Makes the calls and nothing else.
    Timed,
}

pub struct Setup {
    pub pass: Pass,
    /// Every request's slot is below this.
    pub slots: usize,
    pub wants_touches: bool,
    pub memory_limit: u64,
    pub time_limit: std::time::Duration,
}

/// A design or a real allocator.
pub trait Candidate {
    fn name(&self) -> String;
    /// Whether it is a design, whose searches and own accesses can be seen.
    fn is_simulated(&self) -> bool;
    /// The alignment that a block of `size` bytes has to have, unasked.
    fn alignment(&self, size: u64) -> u64;
    /// An empty heap.
    fn start(&self, setup: &Setup) -> Result<Box<dyn Heap>>;
}

pub trait Heap {
    /// Serves at least the first request, or says why not. It may stop early to have the time checked.
    /// Without `wants_size`, `heap_bytes` may be out of date. An error means that the allocator has crashed.
    fn serve(&mut self, requests: &[Request], wants_size: bool, served: &mut Served) -> Result<()>;
}

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Meters {
    pub requests: u64,
    /// Of processor time.
    pub nanoseconds: u64,
    pub examined: u64,
    /// After the batch, and the most so far.
    pub heap_bytes: u64,
    pub peak_heap_bytes: u64,
}

/// What became of one batch. The lists are filled in the checked pass only.
#[derive(Default)]
pub struct Served {
    pub meters: Meters,
    /// Of the request after those that were served.
    pub fault: Option<Fault>,
    /// Whether the allocator did not answer within the time limit.
    pub is_stuck: bool,
    pub placements: Vec<Placement>,
    /// The allocator's own accesses, and how many of them belong to each request.
    pub touches: Vec<Touch>,
    pub touch_counts: Vec<usize>,
}

impl Served {
    pub(super) fn clear(&mut self) {
        (self.meters, self.fault) = (Meters::default(), None);
        self.placements.clear();
        self.touches.clear();
        self.touch_counts.clear();
    }
}

/// The processor time that this thread has used, in the kernel too. Other load hardly changes it.
pub fn cpu_nanoseconds() -> u64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}
