//! The `heapward` command. The library records; this symbolizes, matches, merges and renders.

mod analysis;
mod args;
mod compare;
mod input;
mod library;
mod manual;
mod merge;
mod model;
mod output;
mod page;
mod profile;
mod record;
mod replay;
mod rerun;
mod run;
mod scan;
mod suppress;
mod valgrind;

use analysis::{Analysis, Policy, Records, Stream};
use anyhow::{Result, bail};
use clap::ArgMatches;
use heapward_wire::record::{NOTHING_TO_RENDER, RENDER_COMMAND, RENDERED};
use output::summary::{self, Verbosity};
use output::text::Text;
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;
use valgrind::Dialect;

const FINDINGS: u8 = 23;
const FAILURE: u8 = 125;
/// How long a program that is preloaded by hand may be kept waiting for its report.
const RENDER_SECONDS: u32 = 60;

fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().skip(1).collect();
    ExitCode::from(dispatch(words).unwrap_or_else(|error| {
        complain(&format!("{error:#}"));
        FAILURE
    }))
}

fn complain(text: &str) {
    let _ = writeln!(io::stderr(), "heapward: {}", output::safe(text));
}

fn dispatch(words: Vec<OsString>) -> Result<u8> {
    // Before anything else leaves its mark on the heap that is to be measured.
    if let [command, library] = &words[..]
        && command == replay::WORKER_COMMAND
    {
        return replay::work(library.as_ref());
    }
    let command = args::command().no_binary_name(true).bin_name("heapward");
    let is_own = |word: &OsString| {
        command.find_subcommand(word).is_some()
            || ["help", "-h", "--help", "-V", "--version"].iter().any(|own| word == own)
    };
    let (words, dialect) = match words.first() {
        Some(word) if word.as_encoded_bytes() == RENDER_COMMAND.to_bytes() => {
            return render_records();
        }
        Some(word) if !is_own(word) => valgrind::translate(&words)?,
        _ => (words, Dialect::default()),
    };
    let matches = match command.try_get_matches_from(words) {
        Ok(matches) => matches,
        Err(error) => return explain(&error),
    };
    match matches.subcommand() {
        Some(("run", matches)) => run::run(matches, &dialect),
        Some(("profile", matches)) => profile::run(matches),
        Some(("compare", matches)) => compare::run(matches),
        Some((name @ ("uninit" | "oom"), matches)) => rerun::run(name, matches),
        Some(("scan", matches)) => {
            let [pid, seconds] = ["PID", "timeout"].map(|name| args::values::<u32>(matches, name)[0]);
            args::files(matches).check()?;
            let patience = Duration::from_secs(seconds.into());
            present(matches, &scan::scan(pid, patience, &mut args::policy(matches)?)?)
        }
        Some(("completions", matches)) => manual::completions(matches),
        Some(("man-pages", matches)) => manual::pages(matches),
        Some(("record", matches)) => record::run(matches),
        Some(("replay", matches)) => replay::run(matches),
        Some(("report", matches)) => {
            let report = merge::saved_reports(&args::values(matches, "FILE"))?;
            present(matches, &Analysis { report, generated: Default::default() })
        }
        _ => {
            let path = library::find()?;
            io::stdout().write_all(&[path.as_os_str().as_encoded_bytes(), b"\n"].concat())?;
            Ok(0)
        }
    }
}

/// Prints help as it is, and a mistake on one line.
fn explain(error: &clap::Error) -> Result<u8> {
    let text = error.to_string();
    let Some(mistake) = text.strip_prefix("error: ") else {
        error.print()?;
        return Ok(if error.use_stderr() { FAILURE } else { 0 });
    };
    let is_advice = |part: &&str| part.starts_with("Usage:") || part.starts_with("For more information");
    let parts = mistake.split("\n\n").take_while(|part| !is_advice(part)).flat_map(str::lines).map(str::trim);
    let parts: Vec<_> = parts.filter(|part| !part.starts_with("tip: to pass")).collect();
    bail!("{}", parts.join("; ").replace(":;", ":").replace("tip: ", ""))
}

/// For the commands that wrap no program, and so have stdout to themselves.
fn present(matches: &ArgMatches, analysis: &Analysis) -> Result<u8> {
    let report = &analysis.report;
    args::files(matches).write(analysis)?;
    let text = summary::render(report, args::verbosity(matches), true)?;
    // A reader that has seen enough must not change the verdict.
    let _ = anstream::stdout().write_all(text.as_bytes());
    Ok(match report.findings.len() {
        0 if report.is_inconclusive() => FAILURE,
        0 => 0,
        _ => FINDINGS,
    })
}

/// Prints the findings of a library that was preloaded by hand. It starts us with signals blocked.
fn render_records() -> Result<u8> {
    // SAFETY: zeros are an empty set, and no handler is installed.
    unsafe {
        libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
        libc::signal(libc::SIGALRM, libc::SIG_DFL);
        libc::alarm(RENDER_SECONDS);
    }
    let streams = [Stream::read(io::stdin().lock(), 0)];
    let records = Records::decode(&streams);
    if let Some(flaw) = &records.lives[0].flaw {
        bail!("cannot read the records: {flaw}");
    }
    let mut policy = Policy::default();
    policy.scope.all = true;
    let mut report = analysis::analyse(&records, None, &mut policy).report;
    // Nothing else tells apart the processes that share this stderr.
    for finding in &mut report.findings {
        let pid = records.lives[0].pid;
        finding.commands = finding.commands.iter().map(|command| format!("process {pid}, {command}")).collect();
    }
    let mut text = Text::new();
    text.findings(&report, Verbosity::Normal)?;
    if !report.findings.is_empty() {
        text.notes(&report)?;
    }
    anstream::stdout().write_all(text.out.as_bytes())?;
    Ok(if report.findings.is_empty() { NOTHING_TO_RENDER } else { RENDERED })
}
