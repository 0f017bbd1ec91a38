//! What a trace asks for, whichever allocator serves it. Reading it also validates every event.

use super::{Action, Cursor, Process, Request, Trace};
use anyhow::Result;
use foldhash::HashSet;
use heapward_wire::finding::Function;
use heapward_wire::trace::Event;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Totals {
    /// The calls that are replayed: all but failures and frees of null or of inherited blocks.
    pub requests: u64,
    /// A resize counts as an allocation and as a free.
    pub allocations: u64,
    pub frees: u64,
    pub bytes_allocated: u64,
    /// Over several processes, the peaks are those of the largest.
    pub peak_live_bytes: u64,
    pub peak_live_blocks: u64,
    pub threads: u64,
    /// By function, in the order of `Function::ALL`.
    #[serde(skip)]
    pub calls: [u64; Function::ALL.len()],
}

impl Totals {
    pub fn of(workloads: &[Workload]) -> Self {
        workloads.iter().map(|workload| workload.totals).fold(Self::default(), |sum, next| Self {
            requests: sum.requests + next.requests,
            allocations: sum.allocations + next.allocations,
            frees: sum.frees + next.frees,
            bytes_allocated: sum.bytes_allocated.saturating_add(next.bytes_allocated),
            peak_live_bytes: sum.peak_live_bytes.max(next.peak_live_bytes),
            peak_live_blocks: sum.peak_live_blocks.max(next.peak_live_blocks),
            threads: sum.threads + next.threads,
            calls: std::array::from_fn(|function| sum.calls[function] + next.calls[function]),
        })
    }
}

pub struct Workload<'a> {
    pub trace: &'a Trace,
    pub process: &'a Process,
    pub totals: Totals,
    /// After this many requests the live bytes first reach their peak.
    pub peak_request: u64,
    /// How many blocks there ever were, and how many of them are left at the end.
    pub blocks: u64,
    pub blocks_left: u64,
    live_bytes: u64,
}

impl<'a> Workload<'a> {
    /// `progress` is told of each further stretch of requests.
    pub fn read(trace: &'a Trace, process: &'a Process, progress: &dyn Fn(u64)) -> Result<Self> {
        const STRETCH: u64 = 1 << 16;
        let totals = Totals::default();
        let mut workload = Self { trace, process, totals, peak_request: 0, blocks: 0, blocks_left: 0, live_bytes: 0 };
        let mut threads = HashSet::from_iter([1]);
        let mut cursor = workload.cursor();
        while let Some((event, request)) = cursor.next_event()? {
            match event {
                Event::Thread(thread) => _ = threads.insert(thread),
                Event::Allocate { function, .. }
                | Event::Release { function, .. }
                | Event::Resize { function, .. }
                | Event::Failed { function, .. }
                | Event::ReleaseNull { function }
                | Event::ReleaseInherited { function } => workload.totals.calls[function as usize] += 1,
            }
            workload.totals.frees += u64::from(matches!(event, Event::ReleaseInherited { .. }));
            if let Some(request) = request {
                workload.count(request);
                if workload.totals.requests.is_multiple_of(STRETCH) {
                    progress(STRETCH);
                }
            }
        }
        workload.totals.threads = threads.len() as u64;
        Ok(workload)
    }

    pub fn cursor(&self) -> Cursor<'a> {
        Cursor::new(self.trace, self.process)
    }

    fn count(&mut self, request: Request) {
        let totals = &mut self.totals;
        let is_new = matches!(request.action, Action::Allocate | Action::AllocateZeroed);
        totals.requests += 1;
        totals.allocations += u64::from(request.action != Action::Release);
        totals.frees += u64::from(!is_new);
        totals.bytes_allocated = totals.bytes_allocated.saturating_add(request.size);
        self.blocks += u64::from(is_new);
        self.blocks_left = self.blocks_left + u64::from(is_new) - u64::from(request.action == Action::Release);
        totals.peak_live_blocks = totals.peak_live_blocks.max(self.blocks_left);
        self.live_bytes = self.live_bytes.saturating_sub(request.old_size).saturating_add(request.size);
        if self.live_bytes > totals.peak_live_bytes {
            (totals.peak_live_bytes, self.peak_request) = (self.live_bytes, totals.requests);
        }
    }
}
