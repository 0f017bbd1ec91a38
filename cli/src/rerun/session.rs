//! A search from its flags to its report.

use super::runner::{Finished, Halt, Runner};
use crate::analysis::{self, Analysis, Policy};
use crate::launch::{Child, Program, Settings, Termination};
use crate::model::{Process, Report};
use crate::output::{ReportFiles, summary};
use crate::records::Records;
use crate::status::{self, FAILURE, FINDINGS};
use crate::{check_flags, files, flags};
use anyhow::{Result, ensure};
use clap::{Arg, ArgMatches, Command};
use heapward_wire::options::Mode;
use std::io::{self, IsTerminal};

/// A command with all the flags of `run`.
pub fn command(name: &'static str) -> Command {
    let timeout =
        flags::seconds("timeout", "When a run counts as hung [default: 5 s more than ten times the first run]");
    // `fast` is refused later, with its reason, whether it comes from here or from the environment.
    let check_mode = |text: &str| match text {
        "check" | "guard" | "fast" => Ok(text.to_owned()),
        _ => Err("expected check or guard"),
    };
    let mode = |flag: Arg| {
        let help = "`guard` gives every block a guard page, and `check` only some. [default: check]";
        flag.value_name("check|guard").help(help).value_parser(check_mode)
    };
    check_flags::command(name).arg(timeout).mut_args(|flag| match flag.get_id().as_str() {
        "mode" => mode(flag),
        "fail_site" => flag.hide(true),
        _ => flag,
    })
}

/// What a search has found, whether or not it came to its end.
pub struct SearchResult {
    pub analysis: Analysis,
    /// CMD's own status, if it is not in question.
    pub status: u8,
    /// Without findings, the search still cannot call CMD clean.
    pub is_inconclusive: bool,
}

pub struct Session<'a> {
    pub matches: &'a ArgMatches,
    pub runner: Runner,
    pub policy: Policy,
    files: ReportFiles,
}

impl<'a> Session<'a> {
    pub fn start(name: &str, matches: &'a ArgMatches) -> Result<Self> {
        let policy = check_flags::policy(matches)?;
        let settings = Settings::gather(check_flags::settings(matches), !policy.suppressions.is_empty());
        let (mode, fail_site) = settings.inspect(|options| (options.mode, options.fail_site))?;
        ensure!(mode != Mode::Fast, "{name} needs the checker, which mode=fast turns off");
        ensure!(fail_site == 0, "fail_site is for `heapward run`, not for {name}");
        let files = check_flags::files(matches);
        files.check(&settings.log)?;

        let program = Program::new(flags::values(matches, "CMD"));
        let timeout = flags::values(matches, "timeout").pop();
        let runner = Runner::new(program, settings, timeout, check_flags::verbosity(matches))?;
        Ok(Self { matches, runner, policy, files })
    }

    /// The processes and notices of the first run, without its findings.
    pub fn list_processes(&self, first: &Finished) -> Report {
        let mut records = Records::decode(&first.streams);
        records.executions.iter_mut().for_each(|execution| execution.entries.clear());
        let mut policy = Policy { scope: self.policy.scope.clone(), ..Policy::default() };
        let termination = first.signal.map_or(Termination::Unknown, Termination::Killed);
        let child = Child { launch: self.runner.program.launch(), pid: first.pid, termination };
        let mut report = analysis::analyse(&records, Some(child), &mut policy).report;
        report.notes.extend(first.failure_note());
        report
    }

    /// Reports what the search came to, and returns the exit status.
    pub fn finish(self, searched: Result<SearchResult>) -> Result<u8> {
        let (halt, runs, settings) = (self.runner.halt, self.runner.runs, self.runner.settings.clone());
        // No process is left from here on.
        drop(self.runner);
        if let Some(Halt::Signal(signal)) = halt {
            status::note_interruption(signal);
        }
        let mut result = match (searched, halt) {
            (Ok(result), _) => result,
            (Err(error), Some(halt)) if error.is::<Halt>() => return Ok(halt.status()),
            (Err(error), _) => return Err(error),
        };
        let report = &mut result.analysis.report;
        report.notes.extend(settings.warnings);
        report.reruns.get_or_insert_default().runs = runs;
        if let Some(halt) = halt {
            not_checked(report, format!("{halt} after {runs} runs"));
        }
        let says_if_clean = settings.log.is_none() && io::stderr().is_terminal();
        let text = summary::render(report, check_flags::verbosity(self.matches), says_if_clean)?;
        files::attempt_all([files::log_or_print(&text, settings.log.as_ref()), self.files.write(&result.analysis)])?;

        let report = &result.analysis.report;
        Ok(match halt {
            Some(halt) => halt.status(),
            None if result.is_inconclusive && report.findings.is_empty() => FAILURE,
            None if result.status != 0 => result.status,
            None if !report.findings.is_empty() => settings.exitcode.unwrap_or(FINDINGS),
            None if report.checked_anything() => 0,
            None => FAILURE,
        })
    }
}

/// Takes back the claim that the report's processes were checked.
pub fn not_checked(report: &mut Report, reason: String) {
    let stands = |process: &&mut Process| process.checked && !process.replaced && !process.set_aside;
    for process in report.processes.iter_mut().filter(stands) {
        (process.checked, process.reason) = (false, Some(reason.clone()));
    }
}

/// An interruption is no error: what was found until then is still reported.
pub fn unless_halted(result: Result<()>) -> Result<()> {
    result.or_else(|error| if error.is::<Halt>() { Ok(()) } else { Err(error) })
}
