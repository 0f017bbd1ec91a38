//! What probes cost: beside the other checkers, and to make.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use heapward_bench::allocator::Allocator;
use heapward_bench::job::Job;
use heapward_bench::workload::Workload;
use heapward_suite::{command, command_path, compile, repository};

use crate::measure::measure;
use crate::session::{Session, empty_directory};
use crate::table::{Sheet, median, spread};

/// The real programs that can be built from source in a few minutes.
const REBUILT: [&str; 3] = ["lua", "sqlite", "containers"];

const MODULES: [&str; 4] = [
    "/usr/lib/x86_64-linux-gnu/libsqlite3.so.0",
    "/usr/lib/x86_64-linux-gnu/libstdc++.so.6",
    "/usr/bin/python3",
    "/usr/lib/gcc/x86_64-linux-gnu/12/cc1plus",
];

pub fn compare(session: &Session) -> Result<()> {
    let rebuilt = Session {
        allocators: ["glibc", "probed", "asan", "valgrind"].into_iter().map(Allocator::named).collect::<Result<_>>()?,
        workloads: session.workloads.iter().copied().filter(|workload| REBUILT.contains(&workload.name)).collect(),
        ..*session
    };
    rebuilt.compare_jobs(|workload, job| {
        let directory = rebuild(workload).context("cannot rebuild it")?;
        job.words[0] = directory.join("plain").display().to_string();
        job.sanitized = Some(directory.join("asan").display().to_string());
        Ok(())
    })
}

/// The directory that has the workload's program as `plain` and as `asan`.
fn rebuild(workload: &Workload) -> Result<PathBuf> {
    let (directory, real) =
        (repository().join("target/bench-builds").join(workload.name), repository().join("bench/real"));
    if workload.name == "containers" {
        fs::create_dir_all(&directory)?;
        for (name, flags) in [("plain", &[][..]), ("asan", &["-fsanitize=address"])] {
            compile(&real.join("containers.cpp"), &directory.join(name), flags)?;
        }
    } else {
        let mut script = command(real.join("rebuild.sh"));
        let status = script.arg(workload.name).arg(&directory).stdout(std::io::stderr()).status()?;
        ensure!(status.success(), "rebuild.sh failed: {status}");
    }
    Ok(directory)
}

/// The size of a module's `.text`.
fn code_mib(module: &str) -> Result<f64> {
    let listing = String::from_utf8(command("size").args(["-A", module]).output()?.stdout)?;
    let size = listing.lines().find_map(|line| line.strip_prefix(".text ")?.split_whitespace().next());
    Ok(size.with_context(|| format!("{module} has no code"))?.parse::<f64>()? / f64::from(1 << 20))
}

/// Runs the rewriter as the library would, with an empty cache.
pub fn time_rewriting(session: &Session) -> Result<()> {
    let mut sheet = Sheet::with_columns("Rewriting, for each MiB of code", ["code, MiB", "seconds", "peak RSS, MiB"]);
    for module in MODULES {
        let script = r#""$0" rewrite-module f7 "" <"$1"; [ $? = 43 ]"#;
        let samples = (0..session.rounds).map(|_| {
            let words = ["/bin/sh", "-c", script, &command_path().display().to_string(), module];
            measure(&Job::new(&empty_directory("rewriting")?, &words), &Allocator::glibc())
        });
        let (samples, mib) = (samples.collect::<Result<Vec<_>>>()?, code_mib(module)?);
        let times: Vec<f64> = samples.iter().map(|sample| session.seconds(sample) / mib).collect();
        let peak = median(samples.iter().map(|sample| sample.peak_mib / mib).collect());
        let time = format!("{:.3} ±{:.0}%", median(times.clone()), spread(&times));
        let name = Path::new(module).file_name().unwrap_or_default().to_string_lossy();
        sheet.add(&name, [format!("{mib:.1}"), time, format!("{peak:.1}")]);
    }
    sheet.print();
    Ok(())
}
