//! Replays a trace on one allocator or design: once to check and measure it, and once more to time it.
//!
//! Each process of the trace gets an empty heap, and its threads' calls are made in their recorded order.

pub mod calls;
mod heap;
mod occupancy;
mod outcome;
mod simulated;
mod tracker;

pub use heap::{Candidate, Heap, LONGEST_BATCH, Meters, Pass, Served, Setup, cpu_nanoseconds};
pub use outcome::{Outcome, Sample, Status};

use crate::trace::{Request, Totals, Workload};
use crate::vm::{Costs, Machine, Model};
use anyhow::Result;
use calls::Fault;
use outcome::ratio;
use std::time::Duration;
use tracker::Tracker;

const TIMELINE_SAMPLES: u64 = 200;
/// A batch ends once its blocks come to this, so that large ones do not put off the check of the time.
const BATCH_BYTES: u64 = 64 << 20;

pub struct Plan<'a> {
    pub workloads: &'a [Workload<'a>],
    /// Of processor time, for each pass.
    pub time_limit: Duration,
    pub memory_limit: u64,
    pub machine: Option<Machine>,
    /// Is told of each further stretch of requests. Two passes make twice the trace's.
    pub progress: &'a dyn Fn(u64),
}

impl Plan<'_> {
    /// An error is about the trace or the machine. What the candidate does wrong is in the outcome.
    pub fn replay(&self, candidate: &dyn Candidate) -> Result<Outcome> {
        let checked = Run::through(self, candidate, Pass::Checked)?;
        let timed = checked.stop.is_none().then(|| Run::through(self, candidate, Pass::Timed)).transpose()?;
        let timed = timed.as_ref().unwrap_or(&checked);
        let (status, message) = timed.stop.clone().unzip();
        let (Sample { live_bytes, block_bytes, .. }, heap_bytes) = (checked.peak, checked.peak_heap_bytes);
        // A real allocator's padding need not be resident.
        let block_bytes = block_bytes.min(heap_bytes).max(live_bytes);
        Ok(Outcome {
            name: candidate.name(),
            simulated: candidate.is_simulated(),
            status: status.unwrap_or_default(),
            message,
            requests: checked.requests,
            requests_per_second: 1e9 * ratio(timed.requests, timed.nanoseconds),
            peak_live_bytes: live_bytes,
            peak_heap_bytes: heap_bytes,
            peak_utilization: ratio(live_bytes, heap_bytes),
            internal_fragmentation: ratio(block_bytes - live_bytes, heap_bytes),
            external_fragmentation: ratio(heap_bytes.saturating_sub(block_bytes), heap_bytes),
            examined_per_request: candidate.is_simulated().then(|| ratio(checked.examined, checked.requests)),
            vm: self.machine.map(|_| checked.costs),
            timeline: checked.timeline,
        })
    }
}

/// One pass through every process.
struct Run<'a> {
    plan: &'a Plan<'a>,
    candidate: &'a dyn Candidate,
    pass: Pass,
    sample_every: u64,
    began: u64,
    requests: u64,
    /// Spent by the heaps.
    nanoseconds: u64,
    examined: u64,
    peak: Sample,
    peak_heap_bytes: u64,
    timeline: Vec<Sample>,
    costs: Costs,
    stop: Option<(Status, String)>,
}

impl<'a> Run<'a> {
    fn through(plan: &'a Plan, candidate: &'a dyn Candidate, pass: Pass) -> Result<Self> {
        let totals = Totals::of(plan.workloads);
        let mut run = Self {
            plan,
            candidate,
            pass,
            sample_every: totals.requests.div_ceil(TIMELINE_SAMPLES),
            began: cpu_nanoseconds(),
            requests: 0,
            nanoseconds: 0,
            examined: 0,
            peak: Sample::default(),
            peak_heap_bytes: 0,
            timeline: vec![Sample::default()],
            costs: Costs::default(),
            stop: None,
        };
        for workload in plan.workloads.iter().filter(|workload| workload.totals.requests != 0) {
            if run.stop.is_none() {
                run.process(workload, totals)?;
            }
        }
        Ok(run)
    }

    fn process(&mut self, workload: &Workload, totals: Totals) -> Result<()> {
        let Plan { time_limit, memory_limit, machine, .. } = *self.plan;
        let (pass, slots) = (self.pass, workload.totals.peak_live_blocks as usize);
        let mut heap = self.candidate.start(&Setup {
            pass,
            slots,
            wants_touches: pass == Pass::Checked && machine.is_some(),
            memory_limit,
            time_limit,
        })?;
        let mut tracker = (pass == Pass::Checked).then(|| Tracker::new(self.candidate, slots, machine.map(Model::new)));
        let (peak, end) = (self.requests + workload.peak_request, self.requests + workload.totals.requests);
        let is_largest =
            workload.totals.peak_live_bytes == totals.peak_live_bytes && self.peak.live_bytes < totals.peak_live_bytes;
        let (mut cursor, mut batch, mut served) = (workload.cursor(), Vec::new(), Served::default());
        while self.requests < end && self.stop.is_none() {
            // The heap's size is known between batches, so one ends wherever it is wanted.
            let next_sample = (self.requests + 1).next_multiple_of(self.sample_every);
            let until = if self.requests < peak { peak.min(next_sample) } else { next_sample };
            let len =
                if pass == Pass::Checked { LONGEST_BATCH.min((until - self.requests) as usize) } else { LONGEST_BATCH };
            let mut bytes = 0;
            while batch.len() < len
                && bytes < BATCH_BYTES
                && let Some(request) = cursor.next_request()?
            {
                bytes += request.size + request.old_size;
                batch.push(request);
            }
            served.clear();
            let wants_size = [until, end].contains(&(self.requests + batch.len() as u64));
            if let Err(error) = heap.serve(&batch, wants_size, &mut served) {
                self.stop = Some((Status::Failed, format!("{error:#}")));
                break;
            }
            let Meters { requests, nanoseconds, examined, .. } = served.meters;
            self.nanoseconds += nanoseconds;
            self.examined += examined;
            match &mut tracker {
                Some(tracker) => {
                    self.enter(tracker, &batch, &served);
                    let is_wanted = [next_sample, totals.requests].contains(&self.requests)
                        || (is_largest && self.requests == peak);
                    self.measure(tracker, served.meters, is_wanted);
                }
                None => self.requests += requests,
            }
            batch.drain(..requests as usize);
            (self.plan.progress)(requests);
            self.stop = self.stop.take().or_else(|| self.reason_to_stop(&served, batch.first(), totals.requests));
        }
        if let Some(model) = tracker.and_then(|tracker| tracker.model) {
            self.costs += model.finish();
        }
        Ok(())
    }

    fn enter(&mut self, tracker: &mut Tracker, batch: &[Request], served: &Served) {
        let mut touches = &served.touches[..];
        for (index, (request, &placement)) in batch.iter().zip(&served.placements).enumerate() {
            let own = served.touch_counts.get(index).and_then(|&count| touches.split_off(..count));
            if let Err(flaw) = tracker.enter(request, placement, own.unwrap_or_default()) {
                self.stop = Some((Status::Failed, format!("request {}: {flaw}", self.requests + 1)));
                return;
            }
            self.requests += 1;
            if tracker.live_bytes > self.peak.live_bytes {
                (self.peak.live_bytes, self.peak.block_bytes) = (tracker.live_bytes, tracker.block_bytes);
            }
        }
    }

    fn measure(&mut self, tracker: &Tracker, meters: Meters, is_wanted: bool) {
        // A real heap is measured by its growth, but may use pages that it had before the first request.
        let floor = if self.candidate.is_simulated() { 0 } else { tracker.occupancy.page_bytes() };
        let heap_bytes = meters.heap_bytes.max(floor);
        self.peak_heap_bytes =
            self.peak_heap_bytes.max(meters.peak_heap_bytes).max(heap_bytes).max(self.peak.live_bytes);
        if is_wanted {
            let (live_bytes, block_bytes) = (tracker.live_bytes, tracker.block_bytes.min(heap_bytes));
            self.timeline.push(Sample { request: self.requests, live_bytes, block_bytes, heap_bytes });
        }
    }

    fn reason_to_stop(&self, served: &Served, next: Option<&Request>, total: u64) -> Option<(Status, String)> {
        if let Some((fault, request)) = served.fault.zip(next) {
            let (status, what) = match fault {
                Fault::OutOfMemory => {
                    (Status::OutOfMemory, format!("no room for {} bytes within the memory limit", request.size))
                }
                Fault::ChangedWhileLive => {
                    (Status::Failed, "the block's contents had changed while it was live".into())
                }
                Fault::LostInResize => (Status::Failed, "realloc lost the block's contents".into()),
                Fault::NotZeroed => (Status::Failed, "calloc's block is not all zeros".into()),
            };
            return Some((status, format!("request {}: {what}", self.requests + 1)));
        }
        let elsewhere = if self.candidate.is_simulated() { 0 } else { self.nanoseconds };
        let spent = Duration::from_nanos(cpu_nanoseconds() - self.began + elsewhere);
        (served.is_stuck || (spent > self.plan.time_limit && self.requests < total)).then(|| {
            let seconds = self.plan.time_limit.as_secs_f64();
            (
                Status::TimeLimit,
                format!("stopped at the time limit of {seconds} s, after {} of {total} requests", self.requests),
            )
        })
    }
}
