//! The parts of the benchmark.

use std::fs;
use std::path::PathBuf;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, ensure};
use heapward_bench::allocator::Allocator;
use heapward_bench::job::Job;
use heapward_bench::workload::{Group, Size, Workload, build};
use heapward_suite::repository;

use crate::measure::{Sample, digest, measure, output_path};
use crate::table::{Row, Sheet, median, ratios, spread};

/// A start takes about a millisecond, so it needs many more runs than a workload.
const STARTS_PER_ROUND: usize = 100;
const HEAPS: [(&str, &[&str]); 4] = [
    ("100,000 live blocks", &["100000"]),
    ("1,000,000 live blocks", &["1000000"]),
    ("10,000,000 live blocks", &["10000000"]),
    ("500,000 holes", &["1000000", "fragmented"]),
];
const SCANNED_SHAPES: [&str; 5] = ["array", "list", "shuffled", "one-lost", "all-lost"];

pub struct Session {
    /// glibc first.
    pub allocators: Vec<Allocator>,
    pub workloads: Vec<&'static Workload>,
    pub size: Size,
    pub rounds: usize,
    pub cpu_time: bool,
}

impl Session {
    pub fn compare_workloads(&self) -> Result<()> {
        self.compare_jobs(|_, _| Ok(()))
    }

    /// `adjust` may give each workload another program.
    pub fn compare_jobs(&self, adjust: impl Fn(&Workload, &mut Job) -> Result<()>) -> Result<()> {
        let (mut times, mut peaks) = (Vec::new(), Vec::new());
        for &workload in &self.workloads {
            eprintln!("running {}", workload.name);
            let mut job = workload.prepare(&empty_directory(workload.name)?, self.size).context(workload.name)?;
            let samples = adjust(workload, &mut job).and_then(|()| self.sample(&job)).context(workload.name)?;
            times.push(figures(&samples, |sample| self.seconds(sample)));
            peaks.push(figures(&samples, |sample| sample.peak_mib));
        }
        let title = if self.cpu_time { "CPU time" } else { "Time" };
        for (title, unit, runs) in [(title, "s", times), ("Peak RSS", "MiB", peaks)] {
            let row = |(&workload, runs): (_, &Vec<Vec<f64>>)| Row { workload, figures: medians(runs) };
            let rows: Vec<_> = self.workloads.iter().zip(&runs).map(row).collect();
            let mut sheet = ratios(title, unit, &self.allocators, &rows);
            sheet.add_spreads(&runs);
            sheet.print();
        }
        Ok(())
    }

    /// What profiling costs on the real programs, with the command's own work at the end.
    pub fn compare_profilers(&self) -> Result<()> {
        // heaptrack does not follow children, so of g++ it would profile only the driver.
        let is_real = |workload: &&Workload| workload.group == Group::Real && workload.name != "g++";
        let session = Self {
            allocators: ["glibc", "profile", "heaptrack"].into_iter().map(Allocator::named).collect::<Result<_>>()?,
            workloads: self.workloads.iter().copied().filter(is_real).collect(),
            ..*self
        };
        session.compare_workloads()
    }

    fn sample(&self, job: &Job) -> Result<Vec<Vec<Sample>>> {
        // These runs warm the cache of rewritten modules, and the page cache.
        for allocator in self.allocators.iter().filter(|allocator| allocator.has_probes()).chain([&Allocator::glibc()])
        {
            measure(job, allocator)?;
        }
        let native = digest(&output_path(job))?;
        interleave(job, &self.allocators, self.rounds, |allocator| {
            let sample = measure(job, allocator)?;
            let same = !allocator.keeps_output() || digest(&output_path(job))? == native;
            ensure!(same, "the output on {} is not glibc's", allocator.name);
            Ok(sample)
        })
    }

    pub fn compare_starts(&self) -> Result<()> {
        let job = probe("trivial", &[])?;
        let mut allocators = self.allocators.clone();
        if !allocators.iter().any(|allocator| allocator.name == "lsan") {
            allocators.push(Allocator::named("lsan")?);
        }
        let rounds = self.rounds * STARTS_PER_ROUND;
        let samples = interleave(&job, &allocators, rounds, |a| measure(&job, a))?;
        let runs = figures(&samples, |sample| self.seconds(sample) * 1e3);
        let times = medians(&runs);
        let mut sheet = Sheet::new("Start and exit, ms", &allocators);
        sheet.add("in all", times.iter().map(|time| format!("{time:.2}")));
        sheet.add("added", times.iter().map(|time| format!("{:.2}", time - times[0])));
        let by_round =
            |runs: &Vec<f64>| runs.chunks(STARTS_PER_ROUND).map(|round| median(round.to_vec())).collect::<Vec<_>>();
        sheet.add("spread", runs.iter().map(|runs| format!("±{:.0}%", spread(&by_round(runs)))));
        sheet.print();
        Ok(())
    }

    pub fn compare_heap_sizes(&self) -> Result<()> {
        let mut sheet = Sheet::new("Time per call, ns", &self.allocators);
        for (label, arguments) in HEAPS {
            eprintln!("running with {label}");
            let job = probe("call_cost", arguments)?;
            let times = interleave(&job, &self.allocators, self.rounds, |allocator| {
                measure(&job, allocator)?;
                printed_number(&job)
            })?;
            sheet.add(
                label,
                times.into_iter().map(|times| format!("{:.1} ±{:.0}%", median(times.clone()), spread(&times))),
            );
        }
        sheet.print();
        Ok(())
    }

    pub fn compare_leak_scans(&self) -> Result<()> {
        let checkers = [Allocator::named("lsan")?, Allocator::named("check")?];
        let blocks = match self.size {
            Size::Full => "10000000",
            Size::Small => "100000",
        };
        let mut sheet = Sheet::new(&format!("Leak scan of {blocks} blocks, s"), &checkers);
        for shape in SCANNED_SHAPES {
            eprintln!("scanning {shape}");
            let job = probe("leak_scan", &[shape, blocks])?;
            let times = interleave(&job, &checkers, self.rounds, |checker| {
                measure(&job, checker)?;
                let ended = UNIX_EPOCH.elapsed()?.as_secs_f64();
                Ok(ended - printed_number(&job)? / 1e9)
            })?;
            sheet.add(
                shape,
                times.into_iter().map(|times| format!("{:.2} ±{:.0}%", median(times.clone()), spread(&times))),
            );
        }
        sheet.print();
        Ok(())
    }

    /// For profilers.
    pub fn print_commands(&self) -> Result<()> {
        for workload in &self.workloads {
            let job = workload.prepare(&empty_directory(workload.name)?, self.size)?;
            println!("# {}", workload.name);
            for allocator in &self.allocators {
                println!("{:?}", allocator.command(&job, &[]));
            }
            if let Some(client) = job.client_command() {
                println!("# and meanwhile\n{client:?}");
            }
        }
        Ok(())
    }

    pub fn seconds(&self, sample: &Sample) -> f64 {
        match self.cpu_time {
            true => sample.cpu_seconds,
            false => sample.wall_seconds,
        }
    }
}

/// Gives each allocator's results. They take turns, starting one further each round, so that drift hits all alike.
fn interleave<T>(
    job: &Job,
    allocators: &[Allocator],
    rounds: usize,
    run: impl Fn(&Allocator) -> Result<T>,
) -> Result<Vec<Vec<T>>> {
    allocators.iter().try_for_each(|allocator| allocator.ensure_serves(job))?;
    let mut results: Vec<Vec<T>> = allocators.iter().map(|_| Vec::new()).collect();
    for round in 0..rounds {
        for turn in 0..allocators.len() {
            let index = (round + turn) % allocators.len();
            results[index].push(run(&allocators[index])?);
        }
    }
    Ok(results)
}

fn figures(samples: &[Vec<Sample>], figure: impl Fn(&Sample) -> f64) -> Vec<Vec<f64>> {
    samples.iter().map(|runs| runs.iter().map(&figure).collect()).collect()
}

fn medians(runs: &[Vec<f64>]) -> Vec<f64> {
    runs.iter().cloned().map(median).collect()
}

fn printed_number(job: &Job) -> Result<f64> {
    Ok(fs::read_to_string(output_path(job))?.trim().parse()?)
}

fn probe(name: &str, arguments: &[&str]) -> Result<Job> {
    let directory = empty_directory(name)?;
    let program = build(&format!("probes/{name}.c"), &directory)?;
    Ok(Job::new(&directory, &[&[&*program], arguments].concat()))
}

/// These outlive the run, so that the printed commands work.
pub fn empty_directory(name: &str) -> Result<PathBuf> {
    let directory = repository().join("target/bench").join(name);
    if directory.exists() {
        fs::remove_dir_all(&directory)?;
    }
    fs::create_dir_all(&directory)?;
    Ok(directory)
}
