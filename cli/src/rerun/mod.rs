//! `heapward uninit` and `heapward oom`: run a command again and again, changing what some of its
//! allocation sites get.

mod oom;
mod runner;
mod sites;
mod uninit;

use crate::analysis::{self, Analysis, Child, Policy, Records, Termination};
use crate::model::{Process, Report};
use crate::output::{self, Files, summary};
use crate::run::{self, Program, Settings};
use crate::{FAILURE, FINDINGS, args};
use anyhow::{Result, ensure};
use clap::{ArgAction, ArgMatches, Command, value_parser};
use heapward_wire::options::Mode;
use runner::{Finished, Halt, Runner};
use std::io::{self, IsTerminal};

/// Both take all the flags of `run`.
pub fn commands(run: &Command) -> [Command; 2] {
    let timeout =
        args::seconds("timeout", "When a run counts as hung [default: 5 s more than ten times the first run]");
    let watch = args::path("watch", "Compare this file too; it is put back as it was before each run")
        .action(ArgAction::Append);
    let jobs = args::flag("jobs", "N", "Runs at one time; use more only if they share no files")
        .short('j')
        .default_value("1")
        .value_parser(value_parser!(u16).range(1..=256));
    let base = run.clone().arg(timeout).mut_arg("fail_site", |flag| flag.hide(true));
    [
        (base.clone().name("uninit").arg(watch)).about("Find heap memory that CMD uses before writing it"),
        (base.name("oom").arg(jobs)).about("Fail each of CMD's allocation sites in turn, and check what it does"),
    ]
}

/// What a search has found, whether or not it came to its end.
struct Verdict {
    analysis: Analysis,
    /// CMD's own status, if it is not in question.
    status: u8,
    /// Without findings, the search still cannot call CMD clean.
    is_open: bool,
}

struct Session<'a> {
    matches: &'a ArgMatches,
    program: &'a Program,
    runner: Runner<'a>,
    policy: Policy,
}

pub fn run(name: &str, matches: &ArgMatches) -> Result<u8> {
    let (policy, flags) = (args::policy(matches)?, args::settings(matches));
    let settings = Settings::gather(flags, !policy.suppressions.is_empty());
    let (mode, fail_site) = settings.inspect(|options| (options.mode, options.fail_site))?;
    ensure!(mode != Mode::Fast, "{name} needs the checker, which mode=fast turns off");
    ensure!(fail_site == 0, "fail_site is for `heapward run`, not for {name}");
    let files = args::files(matches);
    files.check()?;
    settings.log.as_deref().map(output::check_writable).transpose()?;

    let program = Program::new(args::values(matches, "CMD"));
    let timeout = args::values(matches, "timeout").pop();
    let mut session = Session {
        matches,
        program: &program,
        runner: Runner::new(&program, &settings, timeout, args::verbosity(matches))?,
        policy,
    };
    let searched = match name {
        "uninit" => uninit::search(&mut session),
        _ => oom::search(&mut session),
    };
    let (halt, runs) = (session.runner.halt, session.runner.runs);
    // No process is left from here on.
    drop(session);
    match (searched, halt) {
        (Ok(verdict), _) => conclude(verdict, halt, runs, (matches, &settings, &files)),
        (Err(error), Some(halt)) if error.is::<Halt>() => Ok(halt.status()),
        (Err(error), _) => Err(error),
    }
}

fn conclude(
    mut verdict: Verdict,
    halt: Option<Halt>,
    runs: u64,
    (matches, settings, files): (&ArgMatches, &Settings, &Files),
) -> Result<u8> {
    let report = &mut verdict.analysis.report;
    report.notes.extend(settings.complaints.iter().cloned());
    report.reruns.get_or_insert_default().runs = runs;
    if let Some(halt) = halt {
        not_checked(report, format!("{halt} after {runs} runs"));
    }
    let reassures = settings.log.is_none() && io::stderr().is_terminal();
    let text = summary::render(report, args::verbosity(matches), reassures)?;
    run::deliver(&text, settings.log.as_ref())?;
    files.write(&verdict.analysis)?;

    let report = &verdict.analysis.report;
    Ok(match halt {
        Some(halt) => halt.status(),
        None if verdict.is_open && report.findings.is_empty() => FAILURE,
        None if verdict.status != 0 => verdict.status,
        None if !report.findings.is_empty() => settings.exitcode.unwrap_or(FINDINGS),
        None if report.checked_anything() => 0,
        None => FAILURE,
    })
}

/// Takes back the claim that the report's processes were checked.
fn not_checked(report: &mut Report, reason: String) {
    let stands = |process: &&mut Process| process.checked && !process.replaced && !process.set_aside;
    for process in report.processes.iter_mut().filter(stands) {
        (process.checked, process.reason) = (false, Some(reason.clone()));
    }
}

/// An interruption is no error: what was found until then is still reported.
fn unless_halted(result: Result<()>) -> Result<()> {
    result.or_else(|error| if error.is::<Halt>() { Ok(()) } else { Err(error) })
}

impl Session<'_> {
    /// The processes and notices of the first run, without its findings.
    fn outline(&self, first: &Finished) -> Report {
        let mut records = Records::decode(&first.streams);
        records.lives.iter_mut().for_each(|life| life.entries.clear());
        let mut policy = Policy { scope: self.policy.scope.clone(), ..Policy::default() };
        let termination = first.signal.map_or(Termination::Unknown, Termination::Killed);
        let child = Child { launch: self.program.launch(), pid: first.pid, termination };
        let mut report = analysis::analyse(&records, Some(child), &mut policy).report;
        report.notes.extend(first.complaint());
        report
    }
}
