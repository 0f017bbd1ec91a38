//! A profile. Its JSON form is a contract: fields may be added, but not changed.

use crate::model::{Frame, Stack, file_name};
use heapward_wire::figures::Work;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

pub const SCHEMA: u32 = 1;

#[derive(Default, Serialize)]
pub struct Profile {
    pub schema: u32,
    pub command: String,
    /// Whether something is missing: the end of a process, or a whole one. The notes say what.
    pub partial: bool,
    pub notes: BTreeSet<String>,
    /// The budgets that were exceeded, as sentences.
    pub exceeded: Vec<String>,
    pub totals: Totals,
    pub calls: BTreeMap<&'static str, u64>,
    pub allocator: Allocator,
    pub sizes: Vec<Bucket>,
    pub lifetimes: Vec<Bucket>,
    pub processes: Vec<Process>,
    /// The process with the highest peak. The timeline, the map and all bytes at the peak are its.
    pub largest_process: u32,
    pub timeline: Vec<Snapshot>,
    pub map: Map,
    /// Build ids, by path.
    pub modules: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Comparison>,
    pub sites: Vec<Site>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Totals {
    pub allocations: u64,
    pub frees: u64,
    pub bytes_allocated: u64,
    pub peak_live_bytes: u64,
    pub peak_heap_bytes: u64,
    pub peak_utilization: f64,
    #[serde(default)]
    pub short_lived: u64,
    #[serde(default)]
    pub copied_bytes: u64,
    #[serde(default)]
    pub failures: u64,
    #[serde(default)]
    pub seconds: f64,
}

#[derive(Default, Serialize)]
pub struct Allocator {
    /// Calls per second of time inside the allocator; `None` if too few calls were timed.
    pub calls_per_second: Option<f64>,
    pub cache_hit_rate: f64,
    #[serde(flatten)]
    pub work: Work,
}

/// The blocks with a size, or a lifetime, in a range that includes both ends.
#[derive(Serialize)]
pub struct Bucket {
    pub from: u64,
    pub to: u64,
    pub blocks: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
}

#[derive(Default, Serialize)]
pub struct Process {
    pub pid: u32,
    pub executable: String,
    pub command: String,
    pub partial: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// `None` if it was not profiled.
    pub totals: Option<Totals>,
}

/// The five parts add up to `resident_bytes`.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Snapshot {
    pub seconds: f64,
    pub live_bytes: u64,
    pub resident_bytes: u64,
    pub payload: u64,
    pub internal_fragmentation: u64,
    pub external_fragmentation: u64,
    pub thread_caches: u64,
    pub metadata: u64,
    pub largest_free_block: u64,
}

/// The resident part of the heap near its peak.
#[derive(Default, Serialize)]
pub struct Map {
    pub moment: Snapshot,
    pub cell_bytes: u64,
    /// By address: a cell's start, and its bytes of payload, of padding and tags, and free.
    pub cells: Vec<[u64; 4]>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Figures {
    pub allocations: u64,
    pub bytes_allocated: u64,
    pub blocks_at_peak: u64,
    pub bytes_at_peak: u64,
    pub short_lived: u64,
    pub copied_bytes: u64,
}

/// The figures come from a file that the program could write to.
pub fn add(sum: &mut u64, more: u64) {
    *sum = sum.saturating_add(more);
}

impl Figures {
    pub fn add(&mut self, more: &Self) {
        add(&mut self.allocations, more.allocations);
        add(&mut self.bytes_allocated, more.bytes_allocated);
        add(&mut self.blocks_at_peak, more.blocks_at_peak);
        add(&mut self.bytes_at_peak, more.bytes_at_peak);
        add(&mut self.short_lived, more.short_lived);
        add(&mut self.copied_bytes, more.copied_bytes);
    }
}

#[derive(Serialize, Deserialize)]
pub struct Site {
    #[serde(flatten)]
    pub figures: Figures,
    pub stack: Stack,
}

#[derive(Serialize)]
pub struct Comparison {
    pub totals: Totals,
    /// The sites of which some figure rose, the greatest rise first.
    pub grown: Vec<Growth>,
}

#[derive(Serialize)]
pub struct Growth {
    pub before: Figures,
    pub after: Figures,
    pub stack: Stack,
}

impl Growth {
    /// Of the bytes at the peak, the bytes allocated and the allocations.
    pub fn rises(&self) -> [u64; 3] {
        let figures = |it: &Figures| [it.bytes_at_peak, it.bytes_allocated, it.allocations];
        std::array::from_fn(|index| figures(&self.after)[index].saturating_sub(figures(&self.before)[index]))
    }
}

/// The function, or else the module and the address in it.
pub fn name(frame: &Frame) -> String {
    match (&frame.function, &frame.module) {
        (Some(function), _) => function.clone(),
        (None, Some(module)) => format!("{}+{:#x}", file_name(module), frame.address),
        (None, None) => format!("{:#x}", frame.address),
    }
}

/// The index of the frame that says best who allocated: the first in the user's source, or else
/// the first that has a name.
pub fn key_frame(stack: &Stack) -> usize {
    let named = || stack.iter().position(|frame| frame.function.is_some());
    stack.iter().position(|frame| frame.is_users()).or_else(named).unwrap_or(0)
}
