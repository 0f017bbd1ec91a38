//! `heapward replay`: what a trace costs on real allocators and on the classic designs.

mod command_line;
mod preloaded;
mod protocol;
mod real;
mod report;
mod resident;
mod table;
mod worker;

use crate::input::is_same_file;
use crate::output::Page;
use crate::status::FINDINGS;
use crate::terminal::{self, say};
use crate::{files, flags};
pub use command_line::command;
pub use protocol::WORKER_COMMAND;
pub use worker::work;

use anyhow::{Context, Result, ensure};
use clap::ArgMatches;
use heapward_replay::rep;
use heapward_replay::run::{Plan, Status};
use heapward_replay::trace::{Totals, Trace, Workload};
use report::Report;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

const PAGE: Page = Page {
    title: "heapward replay",
    body: include_str!("page.html"),
    style: include_str!("page.css"),
    script: include_str!("page.js"),
};

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let input = flags::values::<PathBuf>(matches, "FILE").remove(0);
    let candidates = command_line::candidates(matches)?;
    let [json, html, text] = ["json", "html", "rep"].map(|name| flags::output(matches, name));
    let name = || input.display().to_string();
    let trace = Trace::open(&input).with_context(name)?;
    let workloads = read_workloads(&trace, matches.get_one("process").copied()).with_context(name)?;
    for path in [&json, &html, &text].into_iter().flatten() {
        ensure!(!is_same_file(path, &input), "{} is the trace itself, and would be overwritten", path.display());
    }
    files::check_outputs([&json, &html, &text].into_iter().flatten())?;
    trace.warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
    if let Some(path) = text {
        files::write_with(&path, |out| rep::write(&workloads, out))?;
    }
    if candidates.is_empty() {
        return Ok(0);
    }

    let requests = Totals::of(&workloads).requests;
    let bar =
        terminal::progress_bar(Some(2 * requests * candidates.len() as u64), "{wide_bar} {percent:>3}%  {msg:40}")?;
    let plan = Plan {
        workloads: &workloads,
        time_limit: matches.get_one("time-limit").copied().unwrap_or(Duration::from_secs(10 + requests / 500_000)),
        memory_limit: matches.get_one("max-heap").copied().unwrap_or_else(|| physical_memory() / 2),
        machine: matches.get_one("vm").copied(),
        progress: &|requests| bar.inc(requests),
    };
    let mut report = Report::new(name(), &trace, &plan);
    for candidate in &candidates {
        bar.set_position(2 * requests * report.results.len() as u64);
        bar.set_message(terminal::safe(&candidate.name()).to_string());
        report.results.push(plan.replay(candidate.as_ref()).with_context(|| candidate.name())?);
    }
    bar.finish_and_clear();

    // A reader that has seen enough must not keep the files from being written.
    let _ = anstream::stdout().write_all(table::render(&report)?.as_bytes());
    let json = json.map(|path| files::write_json(&path, &report));
    let html = html.map(|path| files::write(&path, &PAGE.render(&report)?));
    files::attempt_all(json.into_iter().chain(html))?;
    Ok(if report.results.iter().any(|outcome| outcome.status == Status::Failed) { FINDINGS } else { 0 })
}

fn read_workloads(trace: &Trace, pid: Option<u32>) -> Result<Vec<Workload<'_>>> {
    let bar = terminal::progress_bar(None, "{spinner} reading the trace: {human_pos} requests")?;
    let chosen = trace.processes.iter().filter(|process| pid.is_none_or(|pid| process.pid == pid));
    let workloads: Vec<_> =
        chosen.map(|process| Workload::read(trace, process, &|requests| bar.inc(requests))).collect::<Result<_>>()?;
    if let Some(pid) = pid {
        ensure!(!workloads.is_empty(), "it has no process {pid}; `processes` in the output of --json lists them");
    }
    // A table of zeros would pass for a result.
    let has_requests = Totals::of(&workloads).requests != 0;
    ensure!(trace.is_whole || has_requests, "it was cut short before its first call, so there is nothing to replay");
    let why = || trace.warnings.iter().map(|warning| format!("; {warning}")).collect::<String>();
    ensure!(!workloads.is_empty(), "it holds no process, so there is nothing to replay{}", why());
    Ok(workloads)
}

fn physical_memory() -> u64 {
    // SAFETY: has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) as u64 * libc::sysconf(libc::_SC_PAGESIZE) as u64 }
}
