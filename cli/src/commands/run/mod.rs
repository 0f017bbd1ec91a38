//! `heapward run`: check a command and every process that it starts.
//!
//! - [`early_errors`]: prints the errors of a long run as they happen
//!
//! With no subcommand it stands in for Valgrind:
//!
//! - [`valgrind_help`]: `--help`, `--version`, and the flags that change nothing
//! - [`valgrind_rc`]: flags from `.valgrindrc` and the environment
//! - [`valgrind_sink`]: the file, descriptor or socket that a log or XML goes to
//! - [`valgrind_flags`]: what each flag means here
//! - [`valgrind_words`]: Valgrind's phrases for our findings
//! - [`valgrind_log`]: the report in those words
//! - [`valgrind_xml`]: the same as XML
//! - [`valgrind_command`]: from Valgrind's command line to that of `run`
//! - [`valgrind_output`]: writes the log and the XML

mod early_errors;
mod valgrind_command;
mod valgrind_flags;
mod valgrind_help;
mod valgrind_log;
mod valgrind_output;
mod valgrind_rc;
mod valgrind_sink;
mod valgrind_words;
mod valgrind_xml;

use crate::launch::{ModuleOpener, Program, Settings};
use crate::model::Finding;
use crate::output::summary;
use crate::output::text::Text;
use crate::records::Records;
use crate::status::{FAILURE, FINDINGS};
use crate::{analysis, check_flags, files, flags};
use anyhow::Result;
use clap::{ArgMatches, Command};
use heapward_wire::options::Reachable;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
pub use valgrind_command::{Translation, is_called_valgrind, translate};
pub use valgrind_flags::ValgrindFlags;
pub use valgrind_help::VALGRIND_HELP;
use valgrind_output::ValgrindOutput;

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
    policy.fails_on_reachable = settings.inspect(|options| options.reachable == Reachable::Fail)?;
    let files = check_flags::files(matches);
    let log = settings.log.as_ref().filter(|_| valgrind.log.is_none());
    files.check(valgrind.paths().chain(log))?;

    let program = Program::new(flags::values(matches, "CMD"));
    let output = ValgrindOutput::open(valgrind, log, &program.words)?;
    let verbosity = check_flags::verbosity(matches);
    let (ran, printed_early) = thread::scope(|scope| {
        let ((sender, run), policy) = (mpsc::channel(), &mut policy);
        let mut watcher = None;
        let print = |finding: &_| print_early(finding, valgrind, log);
        // Threads start only now, so that they too have our signals held.
        let begin = |records: &Path| {
            watcher = thread::Builder::new().spawn_scoped(scope, move || early_errors::watch(&run, policy, print)).ok();
            let _ = sender.send(records.to_owned());
            Ok((ModuleOpener::start(records), sender))
        };
        let ran = program.run_beside(&settings, begin, |(opener, _), _| opener.map(ModuleOpener::finish));
        (ran, watcher.and_then(|watcher| watcher.join().ok()).unwrap_or_default())
    });
    let ran = ran?;
    policy.open_modules = ran.kept.unwrap_or_default();
    let status = ran.status;
    let mut analysis = analysis::analyse(&Records::decode(&ran.streams), ran.first, &mut policy);
    analysis.report.notes.extend(settings.warnings.iter().cloned().chain(valgrind.notes()));
    printed_early.mark(&mut analysis.report);
    let report = &analysis.report;
    let printed = match status {
        _ if valgrind.any_given => output.finish(&analysis, status.is_ok(), verbosity),
        Err(_) => files::log_or_print("", log),
        Ok(_) => {
            let says_if_clean = log.is_none() && io::stderr().is_terminal();
            files::log_or_print(&summary::render(report, verbosity, says_if_clean)?, log)
        }
    };
    files::attempt_all([printed, files.write(&analysis)])?;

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

/// A log or XML that Valgrind's flags ask for is written whole, at the end.
fn print_early(finding: &Finding, valgrind: &ValgrindFlags, log: Option<&PathBuf>) -> bool {
    let mut text = Text::new();
    let rendered = match valgrind.any_given {
        true if valgrind.log.is_some() || valgrind.xml.is_some() => return false,
        true => valgrind_log::render_error(valgrind, finding),
        false => text.finding(finding).map(|()| text.out),
    };
    // What cannot be logged goes to stderr, and the report at the end says why.
    rendered.map(|text| files::log_or_print(&text, log)).is_ok()
}
