//! From the files of a run to one profile.

use super::file::{Entry, ProfileFile};
use super::model::{Allocator, Bucket, Figures, Map, Process, Profile, SCHEMA, Snapshot, Totals, add};
use super::sites;
use crate::analysis::Inspector;
use crate::launch::{Child, Termination};
use crate::proc;
use crate::records::Records;
use heapward_wire::figures::{PageFaults, Work};
use heapward_wire::finding::Function;
use heapward_wire::profile::{BUCKETS, Event, Header, NO_FILE, Sample};
use heapward_wire::text::Count;
use std::collections::HashMap;
use std::path::PathBuf;

/// With fewer, the clock's own jitter would decide the throughput.
const FEWEST_TIMED_CALLS: u64 = 100;

pub struct Run<'a> {
    pub records: &'a Records<'a>,
    pub first: Option<Child<'a>>,
    pub files: Vec<Result<ProfileFile, u32>>,
}

pub fn assemble(run: Run, debug_directories: &[PathBuf]) -> Profile {
    let mut profile = Profile { schema: SCHEMA, notes: run.records.notices.clone(), ..Profile::default() };
    profile.partial = profile.notes.iter().any(|note| note.ends_with(NO_FILE));
    let mut files = Vec::new();
    for file in run.files {
        match file {
            Ok(file) => files.push(file),
            Err(pid) => {
                profile.partial = true;
                profile.notes.insert(format!("the profile of process {pid} is damaged, or was not written"));
            }
        }
    }
    files.sort_by_key(|file| file.header.started_at);
    profile.processes = processes(run.records, run.first, &files);
    profile.partial |= profile.processes.iter().any(|process| process.partial);
    // Of a parent and a child that only inherited its peak, the parent.
    let Some(largest) = files.iter().rev().max_by_key(|file| file.header.peak_live_bytes) else {
        return profile;
    };

    let headers: Vec<&Header> = files.iter().map(|file| &file.header).collect();
    profile.totals = totals(&files);
    for function in Function::ALL {
        let calls = sum(&headers, |header| header.calls[function as usize]);
        if calls != 0 {
            add(profile.calls.entry(function.name()).or_default(), calls);
        }
    }
    profile.sizes = histogram(|index| {
        let bytes = sum(&headers, |header| header.sizes[index].bytes);
        (sum(&headers, |header| header.sizes[index].blocks), Some(bytes))
    });
    profile.lifetimes = histogram(|index| (sum(&headers, |header| header.lifetimes[index]), None));
    profile.largest_process = largest.header.pid as u32;
    profile.timeline = largest.samples.iter().map(snapshot).collect();
    profile.map = Map {
        moment: snapshot(&largest.map.sample),
        cell_bytes: largest.map.cell_bytes,
        cells: largest.cells.iter().map(|cell| [cell.start, cell.payload, cell.internal, cell.free]).collect(),
    };
    profile.allocator = allocator(&headers, &profile);
    sites::gather(&files, largest, debug_directories, &mut profile);
    profile
}

fn sum(headers: &[&Header], figure: impl Fn(&Header) -> u64) -> u64 {
    headers.iter().map(|header| figure(header)).fold(0, u64::saturating_add)
}

fn fraction(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// Counts are summed. A peak is that of one process, since each has a heap of its own.
fn totals(files: &[ProfileFile]) -> Totals {
    let (mut totals, mut figures) = (Totals::default(), Figures::default());
    for file in files {
        let header = &file.header;
        for entry in file.entries() {
            if let Entry::Site(site, _) = entry {
                figures.add(&sites::figures(&site, file));
            }
        }
        add(&mut totals.frees, header.frees);
        add(&mut totals.failures, header.failures);
        totals.peak_live_bytes = totals.peak_live_bytes.max(header.peak_live_bytes);
        totals.peak_heap_bytes = totals.peak_heap_bytes.max(header.activity.peak_heap_bytes);
        let end = (header.started_at - files[0].header.started_at).saturating_add(header.elapsed);
        totals.seconds = totals.seconds.max(end as f64 / 1e9);
    }
    Totals {
        allocations: figures.allocations,
        bytes_allocated: figures.bytes_allocated,
        short_lived: figures.short_lived,
        copied_bytes: figures.copied_bytes,
        peak_utilization: fraction(totals.peak_live_bytes, totals.peak_heap_bytes),
        ..totals
    }
}

fn allocator(headers: &[&Header], profile: &Profile) -> Allocator {
    let events: [u64; Event::COUNT] = std::array::from_fn(|index| sum(headers, |header| header.activity.events[index]));
    let work = Work {
        cross_thread_frees: sum(headers, |header| header.cross_thread_frees),
        page_faults: PageFaults {
            minor: sum(headers, |header| header.minor_faults),
            major: sum(headers, |header| header.major_faults),
        },
        largest_free_block: profile.map.moment.largest_free_block,
        ..Work::new(&events, profile.totals.allocations)
    };
    let seconds_per_tick = fraction(sum(headers, |it| it.elapsed), sum(headers, |it| it.elapsed_ticks)) / 1e9;
    let seconds = headers.iter().map(|header| header.timed_ticks as f64).sum::<f64>() * seconds_per_tick;
    let timed = sum(headers, |header| header.timed_calls);
    Allocator {
        calls_per_second: (timed >= FEWEST_TIMED_CALLS && seconds > 0.0).then(|| timed as f64 / seconds),
        cache_hit_rate: fraction(work.cache_hits, profile.totals.allocations),
        work,
    }
}

/// From the first bucket that has blocks to the last.
fn histogram(contents: impl Fn(usize) -> (u64, Option<u64>)) -> Vec<Bucket> {
    let bucket = |index| {
        let (blocks, bytes) = contents(index);
        Bucket { from: (1 << index) / 2, to: (1 << index) - 1, blocks, bytes }
    };
    let mut buckets: Vec<_> = (0..BUCKETS).map(bucket).skip_while(|bucket| bucket.blocks == 0).collect();
    while buckets.pop_if(|bucket| bucket.blocks == 0).is_some() {}
    buckets
}

fn snapshot(sample: &Sample) -> Snapshot {
    Snapshot {
        seconds: sample.time as f64 / 1e9,
        live_bytes: sample.live_bytes,
        resident_bytes: sample.resident(),
        payload: sample.payload,
        internal_fragmentation: sample.internal,
        external_fragmentation: sample.external,
        thread_caches: sample.caches,
        metadata: sample.metadata,
        largest_free_block: sample.largest_free_block,
    }
}

fn processes<'a>(records: &Records<'a>, first: Option<Child<'a>>, files: &[ProfileFile]) -> Vec<Process> {
    let mut inspector = Inspector::default();
    let described = inspector.with_library(&records.executions);
    let mut by_pid: HashMap<u32, Vec<_>> = HashMap::new();
    for (execution, process) in records.executions.iter().zip(&described) {
        by_pid.entry(execution.pid).or_default().push((execution.start.time, process));
    }
    let profiled = files.iter().map(|file| {
        let (header, pid) = (&file.header, file.header.pid as u32);
        // `exec` keeps the id. A program opens its profile just after its records, if not before.
        let executions = by_pid.get(&pid).map_or(&[][..], Vec::as_slice);
        let started = executions.iter().rfind(|(time, _)| *time <= header.started_at);
        let execution = started.or(executions.first()).map(|&(_, process)| process);
        let reason = match execution.and_then(|execution| execution.reason.clone()) {
            Some(reason) => Some(reason),
            None => what_is_missing(header, execution.is_some_and(|execution| execution.replaced), first),
        };
        Process {
            pid,
            executable: execution.map(|execution| execution.executable.clone()).unwrap_or_default(),
            command: execution.map(|execution| execution.command.clone()).unwrap_or_default(),
            partial: reason.is_some(),
            reason,
            totals: Some(totals(std::slice::from_ref(file))),
        }
    });
    let absent = inspector.without_library(&records.executions, first).into_iter().map(|process| Process {
        pid: process.pid,
        executable: process.executable,
        partial: true,
        reason: process.reason,
        ..Process::default()
    });
    profiled.chain(absent).collect()
}

fn what_is_missing(header: &Header, is_replaced: bool, first: Option<Child>) -> Option<String> {
    if header.finished == 0 && !is_replaced {
        let pid = header.pid as u32;
        let how = match first.filter(|child| child.pid == pid).map(|child| child.termination) {
            Some(Termination::Killed(signal)) => format!("it was killed by {signal}"),
            Some(_) => "it left by a raw system call".into(),
            None if proc::is_running(pid) => return Some("it is still running".into()),
            None => "it was killed, or left by a raw system call".into(),
        };
        Some(format!("{how}; the figures go up to that moment"))
    } else if header.missed_calls != 0 {
        Some(format!("{} from signal handlers could not be counted", Count(header.missed_calls, "call")))
    } else if header.sandboxed != 0 {
        Some("its seccomp filter cut the timeline short; the counts are complete".into())
    } else if header.lost_stacks != 0 {
        Some(format!("there was no room for {}", Count(header.lost_stacks, "stack")))
    } else {
        None
    }
}
