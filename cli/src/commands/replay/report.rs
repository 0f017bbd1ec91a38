//! The results of a replay, as `--json` gives them. The table and the page show the same value.

use heapward_replay::run::{Outcome, Plan};
use heapward_replay::trace::{Totals, Trace};
use heapward_replay::vm::{Machine, OPTIMAL_LIMIT, Replacement};
use heapward_wire::figures::{Bytes, Grouped};
use heapward_wire::finding::Function;
use serde::Serialize;
use std::collections::BTreeMap;

const SCHEMA: u32 = 1;

#[derive(Serialize)]
pub struct Report {
    schema: u32,
    pub file: String,
    warnings: Vec<String>,
    pub totals: Totals,
    calls: BTreeMap<&'static str, u64>,
    pub processes: Vec<Process>,
    time_limit_seconds: f64,
    pub vm: Option<Model>,
    pub results: Vec<Outcome>,
}

#[derive(Serialize)]
pub struct Process {
    pid: u32,
    executable: String,
    #[serde(flatten)]
    totals: Totals,
}

#[derive(Serialize)]
pub struct Model {
    #[serde(flatten)]
    machine: Machine,
    pub description: String,
    /// What the figures leave out.
    pub limits: Vec<String>,
}

impl Report {
    pub fn new(file: String, trace: &Trace, plan: &Plan) -> Self {
        let totals = Totals::of(plan.workloads);
        let mut calls = BTreeMap::new();
        for (function, count) in Function::ALL.into_iter().zip(totals.calls).filter(|&(_, count)| count != 0) {
            *calls.entry(function.name()).or_default() += count;
        }
        let processes = plan.workloads.iter().map(|workload| Process {
            pid: workload.process.pid,
            executable: workload.process.executable.clone(),
            totals: workload.totals,
        });
        Self {
            schema: SCHEMA,
            file,
            warnings: trace.warnings.clone(),
            totals,
            calls,
            processes: processes.collect(),
            time_limit_seconds: plan.time_limit.as_secs_f64(),
            vm: plan.machine.map(Model::new),
            results: Vec::new(),
        }
    }
}

impl Model {
    fn new(machine: Machine) -> Self {
        let Machine { frames, tlb, tlb_ways, cache_ways, .. } = machine;
        let (page, cache, replacement, levels) =
            (Bytes(machine.page), Bytes(machine.cache), machine.replacement.word(), machine.levels());
        let description = format!(
            "{frames} frames of {page} ({replacement}), TLB of {tlb} entries ({tlb_ways}-way), {levels} table levels, cache of {cache} ({cache_ways}-way)"
        );
        let mut limits = vec![
            "The model does not see the program's own accesses: only those at allocation and free.".to_owned(),
            "Of a real allocator it sees the payloads alone, not its tags and lists.".to_owned(),
        ];
        if machine.replacement == Replacement::Optimal {
            let limit = Grouped(OPTIMAL_LIMIT as u64);
            limits.push(format!(
                "Optimal replacement needs the future, so it takes at most the first {limit} references of a process."
            ));
        }
        Self { machine, description, limits }
    }
}
