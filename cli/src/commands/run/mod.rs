//! `heapward run`: check a command and every process that it starts.
//!
//! - [`valgrind_flags`]: takes Valgrind's flags when no subcommand is given
//! - [`valgrind_log`]: the report in Valgrind's words

mod valgrind_flags;
mod valgrind_log;

use crate::launch::{ModuleOpener, Program, Settings};
use crate::output::summary;
use crate::records::Records;
use crate::status::{FAILURE, FINDINGS};
use crate::{analysis, check_flags, files, flags};
use anyhow::Result;
use clap::{ArgMatches, Command};
use std::io::{self, IsTerminal};
pub use valgrind_flags::{VALGRIND_HELP, ValgrindFlags, translate};

pub fn command() -> Command {
    check_flags::command("run")
        .about("Check CMD and every process that it starts")
        .after_help("Valgrind's flags work without the word `run`; `heapward --help` lists them.")
}

pub fn run(matches: &ArgMatches, valgrind: &ValgrindFlags) -> Result<u8> {
    let mut policy = check_flags::policy(matches)?;
    valgrind.adjust(&mut policy);
    let mut options = check_flags::settings(matches);
    options.extend(valgrind.any_given.then(|| ("valgrind", "1".into())));
    let settings = Settings::gather(options, !policy.suppressions.is_empty());
    let files = check_flags::files(matches);
    let log = valgrind.log.as_ref().or(settings.log.as_ref());
    files.check(log)?;

    let program = Program::new(flags::values(matches, "CMD"));
    let ran = program.run_beside(
        &settings,
        |records| Ok(ModuleOpener::start(records)),
        |opener, _| opener.map(ModuleOpener::finish),
    )?;
    policy.open_modules = ran.kept.unwrap_or_default();
    let status = ran.status;
    let mut analysis = analysis::analyse(&Records::decode(&ran.streams), ran.first, &mut policy);
    analysis.report.notes.extend(settings.warnings.iter().cloned().chain(valgrind.note()));
    let report = &analysis.report;
    let verbosity = check_flags::verbosity(matches);
    let text = match status {
        Err(_) => String::new(),
        Ok(_) if valgrind.any_given => valgrind_log::render(valgrind, &analysis, verbosity)?,
        Ok(_) => summary::render(report, verbosity, log.is_none() && io::stderr().is_terminal())?,
    };
    let logged = match &valgrind.log {
        Some(log) => files::replace_log(&text, log),
        None => files::log_or_print(&text, log),
    };
    files::attempt_all([logged, files.write(&analysis)])?;

    let has_findings = !report.findings.is_empty();
    Ok(match (status, valgrind.error_exitcode) {
        (Ok(_), Some(code @ 1..)) if has_findings => code,
        (Err(status) | Ok(status @ 1..), _) => status,
        (_, Some(0)) if has_findings => 0,
        _ if has_findings => settings.exitcode.unwrap_or(FINDINGS),
        _ if report.is_inconclusive() => FAILURE,
        _ => 0,
    })
}
