//! The result of replaying a trace on one allocator or design. Its fields are those of `replay --json`.

use crate::vm::Costs;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    #[default]
    Complete,
    TimeLimit,
    OutOfMemory,
    /// The allocator broke a rule, or crashed.
    Failed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Sample {
    /// How many requests came before, counted through all processes.
    pub request: u64,
    pub live_bytes: u64,
    /// The live blocks with their tags and padding.
    pub block_bytes: u64,
    pub heap_bytes: u64,
}

/// Unless the status is `Complete`, the figures are about the first `requests` only.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Outcome {
    pub name: String,
    pub simulated: bool,
    pub status: Status,
    /// Why it is not complete.
    pub message: Option<String>,
    pub requests: u64,
    pub requests_per_second: f64,
    pub peak_live_bytes: u64,
    pub peak_heap_bytes: u64,
    /// This and the two kinds of fragmentation are shares of the peak heap, and add up to 1.
    pub peak_utilization: f64,
    /// Tags and padding, when the live bytes were at their peak.
    pub internal_fragmentation: f64,
    pub external_fragmentation: f64,
    pub examined_per_request: Option<f64>,
    pub vm: Option<Costs>,
    pub timeline: Vec<Sample>,
}

pub(super) fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}
