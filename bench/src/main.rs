//! Compares heapward with other allocators, and prints tables in Markdown.

mod checkers;
mod machine;
mod measure;
mod session;
mod table;

use std::num::NonZeroUsize;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};
use heapward_bench::allocator::Allocator;
use heapward_bench::workload::{Size, WORKLOADS, Workload};

use session::Session;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Time and peak RSS of the workloads
    Workloads,
    /// What an allocator adds to the start and exit of a process
    Start,
    /// Time per call on large and on fragmented heaps
    Scaling,
    /// The leak scan of ten million blocks, in `check` mode and by LeakSanitizer
    Leaks,
    /// `heapward profile` and heaptrack on the real programs
    Profilers,
    /// `check` with probes, AddressSanitizer and Valgrind, on the real programs that can be rebuilt
    Checkers,
    /// What it takes to rewrite a module for probes
    Rewriting,
    /// Only set the workloads up and print their command lines, for a profiler
    Commands,
}

/// Compares heapward with other allocators, in interleaved runs
#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Arguments {
    /// [default: all but `commands`; with --workloads, only the first]
    parts: Vec<Part>,
    /// Names of workloads, or `real` or `stress`
    #[arg(short, long, value_delimiter = ',')]
    workloads: Vec<String>,
    /// What to compare with glibc; `probed`, `guard`, `lsan`, `valgrind` and `record` are known too
    #[arg(short, long, value_delimiter = ',', default_value = "mimalloc,jemalloc,tcmalloc,fast,check")]
    allocators: Vec<String>,
    /// One more library to preload, with its HEAPWARD_OPTIONS
    #[arg(long, value_name = "NAME=PATH[,OPTIONS]", value_parser = Allocator::described)]
    with: Vec<Allocator>,
    /// Runs of each workload on each allocator
    #[arg(short, long, default_value = "5")]
    rounds: NonZeroUsize,
    /// Compare user plus system time, which a busy machine disturbs less than elapsed time
    #[arg(long)]
    cpu: bool,
    /// Use the tests' sizes, which are too small for meaningful figures
    #[arg(long)]
    small: bool,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let parts = match (&arguments.parts[..], &arguments.workloads[..]) {
        ([], []) => &[
            Part::Workloads,
            Part::Start,
            Part::Scaling,
            Part::Leaks,
            Part::Profilers,
            Part::Checkers,
            Part::Rewriting,
        ][..],
        ([], _) => &[Part::Workloads],
        (parts, _) => parts,
    };
    let mut allocators = vec![Allocator::glibc()];
    for name in arguments.allocators.iter().filter(|name| *name != "glibc") {
        allocators.push(Allocator::named(name)?);
    }
    allocators.extend(arguments.with);
    let session = Session {
        allocators,
        workloads: choose(&arguments.workloads)?,
        size: if arguments.small { Size::Small } else { Size::Full },
        rounds: arguments.rounds.get(),
        cpu_time: arguments.cpu,
    };

    println!("{}.", machine::describe());
    println!("Medians of {} rounds; ratios to glibc unless a row says otherwise; geometric means.\n", session.rounds);
    parts.iter().try_for_each(|part| match part {
        Part::Workloads => session.compare_workloads(),
        Part::Start => session.compare_starts(),
        Part::Scaling => session.compare_heap_sizes(),
        Part::Leaks => session.compare_leak_scans(),
        Part::Profilers => session.compare_profilers(),
        Part::Checkers => checkers::compare(&session),
        Part::Rewriting => checkers::time_rewriting(&session),
        Part::Commands => session.print_commands(),
    })
}

fn choose(names: &[String]) -> Result<Vec<&'static Workload>> {
    let is_called = |workload: &Workload, name: &str| [workload.name, workload.group.name()].contains(&name);
    for name in names {
        ensure!(
            WORKLOADS.iter().any(|workload| is_called(workload, name)),
            "no workload is called {name}; there are: {}",
            WORKLOADS.each_ref().map(|workload| workload.name).join(", ")
        );
    }
    let chosen = |workload: &&Workload| names.is_empty() || names.iter().any(|name| is_called(workload, name));
    Ok(WORKLOADS.iter().filter(chosen).collect())
}
