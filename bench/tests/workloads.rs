//! Each workload, in its small size, gives glibc's output in every mode and draws no false report.

use std::fs;
use std::thread;

use anyhow::{Result, ensure};
use heapward_bench::allocator::Allocator;
use heapward_bench::job::Job;
use heapward_bench::workload::{Size, UNTIMED, WORKLOADS, Workload};
use heapward_suite::{Outcome, Run, command_path};
use libtest_mimic::{Arguments, Trial};
use serde_json::Value;

/// Names and options of the runs.
const SETTINGS: [(&str, &str, &str); 6] = [
    ("fast", "fast", ""),
    ("fast_verified", "fast", "verify=2000"),
    ("check", "check", ""),
    ("check_verified", "check", "verify=2000"),
    ("probed", "check", "probes=all"),
    ("guard", "guard", ""),
];
/// Valgrind finds definite leaks in these too.
const LEAKY: [&str; 3] = ["perl", "sort", "g++"];

fn main() {
    let mut trials = Vec::new();
    for workload in WORKLOADS.iter().chain(&UNTIMED) {
        for (setting, mode, options) in SETTINGS {
            let name = format!("{}/{}/{setting}", workload.group.name(), workload.name);
            trials.push(Trial::test(name, move || {
                check(workload, mode, options).map_err(|error| format!("{error:#}").into())
            }));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

fn check(workload: &Workload, mode: &str, options: &str) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let job = workload.prepare(directory.path(), Size::Small)?;
    Allocator::named(mode)?.ensure_serves(&job)?;
    let native = run(&job, &[], "")?;
    ensure!(native.status.success() && !native.stdout.is_empty(), "without heapward: {native}");

    let command = command_path().display().to_string();
    let launcher = [&command, "run", "--mode", mode, "--json=report.json", "--"].map(String::from);
    let mut checked = run(&job, &launcher, options)?;
    let same_output = std::mem::take(&mut checked.stdout) == native.stdout;
    ensure!(same_output, "the output differs: {checked}");

    let report: Value = serde_json::from_slice(&fs::read(job.directory.join("report.json"))?)?;
    let list = |name| report[name].as_array().cloned().unwrap_or_default();
    let (processes, findings) = (list("processes"), list("findings"));
    let all_checked = !processes.is_empty() && processes.iter().all(|p| p["checked"] == true);
    ensure!(all_checked, "not every process was checked: {checked}");
    let is_true = |finding: &Value| finding["kind"] == "leak" && LEAKY.contains(&workload.name);
    ensure!(findings.iter().all(is_true), "a false report: {checked}");
    let status = if findings.is_empty() { 0 } else { 23 };
    ensure!(checked.status.code() == Some(status), "expected status {status}: {checked}");
    Ok(())
}

/// A server's output is what its client prints.
fn run(job: &Job, launcher: &[String], options: &str) -> Result<Outcome> {
    thread::scope(|scope| {
        let client = job.client_command().map(|mut client| scope.spawn(move || client.run()));
        let mut outcome = job.command(launcher).env("HEAPWARD_OPTIONS", options).run();
        if let Some(client) = client {
            let client = client.join().expect("the client panicked");
            ensure!(client.status.success(), "client: {client}\nserver: {outcome}");
            outcome.stdout = client.stdout;
        }
        Ok(outcome)
    })
}
