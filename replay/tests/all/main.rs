//! Tests through the crate's public interface.

mod checks;
mod designs;
mod effects;
mod formats;

use heapward_replay::designs::Policy;
use heapward_replay::run::{Candidate, Outcome, Plan, Status};
use heapward_replay::trace::{Trace, Workload, Writer};
use heapward_replay::vm::Machine;
use heapward_wire::finding::Function;
use heapward_wire::trace::Event;
use std::io::Write;
use std::time::Duration;

/// The events of one process.
#[derive(Default)]
struct Script {
    events: Vec<Event>,
    blocks: u64,
}

impl Script {
    fn allocate_by(&mut self, function: Function, size: u64, align_log2: u8) -> u64 {
        self.events.push(Event::Allocate { function, size, align_log2 });
        self.blocks += 1;
        self.blocks - 1
    }

    fn allocate(&mut self, size: u64) -> u64 {
        self.allocate_by(Function::Malloc, size, 0)
    }

    fn resize(&mut self, block: u64, size: u64) {
        self.events.push(Event::Resize { function: Function::Realloc, block, size });
    }

    fn release(&mut self, block: u64) {
        self.events.push(Event::Release { function: Function::Free, block });
    }

    fn trace(&self) -> Trace {
        open(&encode(&[self])).unwrap()
    }

    fn on(&self, policy: &str) -> Outcome {
        complete(&self.trace(), policy, None)
    }
}

fn encode(processes: &[&Script]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes).unwrap();
    for script in processes {
        let mut stream = writer.add_process(7, b"/bin/test").unwrap();
        script.events.iter().for_each(|&event| writer.push(&mut stream, event).unwrap());
        writer.flush(&mut stream).unwrap();
    }
    writer.finish().unwrap();
    bytes
}

fn open(bytes: &[u8]) -> anyhow::Result<Trace> {
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(bytes)?;
    Trace::open(file.path())
}

fn workload(trace: &Trace) -> Vec<Workload<'_>> {
    trace.processes.iter().map(|process| Workload::read(trace, process, &|_| ()).unwrap()).collect()
}

fn replay(trace: &Trace, candidate: &dyn Candidate, adjust: impl FnOnce(&mut Plan)) -> Outcome {
    let workloads = workload(trace);
    let mut plan = Plan {
        workloads: &workloads,
        time_limit: Duration::MAX,
        memory_limit: 1 << 30,
        machine: None,
        progress: &|_| (),
    };
    adjust(&mut plan);
    plan.replay(candidate).unwrap()
}

fn complete(trace: &Trace, policy: &str, machine: Option<Machine>) -> Outcome {
    let outcome = replay(trace, &policy.parse::<Policy>().unwrap(), |plan| plan.machine = machine);
    assert_eq!(outcome.status, Status::Complete, "{policy}: {:?}", outcome.message);
    outcome
}
