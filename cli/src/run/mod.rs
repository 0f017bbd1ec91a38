//! `heapward run`: check a command and every process that it starts.

mod child;
mod directory;
mod keeper;
mod program;
mod settings;
mod stdin;

use crate::analysis::{self, Records};
use crate::output::{self, summary};
use crate::valgrind::Dialect;
use crate::{FAILURE, FINDINGS, args};
use anyhow::{Context, Result};
pub use child::{HeldSignals, catches, shell_status};
use clap::ArgMatches;
pub use directory::RunDirectory;
use keeper::Keeper;
pub use program::{Program, collect};
pub use settings::{Settings, preload};
use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
pub use stdin::{Feed, Stdin};

pub fn run(matches: &ArgMatches, dialect: &Dialect) -> Result<u8> {
    let mut policy = args::policy(matches)?;
    dialect.adjust(&mut policy);
    let settings = Settings::gather(args::settings(matches), !policy.suppressions.is_empty());
    let files = args::files(matches);
    let log = dialect.log.as_ref().or(settings.log.as_ref());
    files.check()?;
    log.map(|path| output::check_writable(path)).transpose()?;

    let program = Program::new(args::values(matches, "CMD"));
    let ran =
        program.run_beside(&settings, |records| Ok(Keeper::start(records)), |keeper, _| keeper.map(Keeper::finish))?;
    policy.kept_modules = ran.kept.unwrap_or_default();
    let status = ran.status;
    let mut analysis = analysis::analyse(&Records::decode(&ran.streams), ran.first, &mut policy);
    analysis.report.notes.extend(settings.complaints.iter().cloned().chain(dialect.note()));
    let report = &analysis.report;
    let verbosity = args::verbosity(matches);
    let text = match status {
        Err(_) => String::new(),
        Ok(_) if dialect.is_spoken => dialect.render(&analysis, verbosity)?,
        Ok(_) => summary::render(report, verbosity, log.is_none() && io::stderr().is_terminal())?,
    };
    deliver(&text, log)?;
    files.write(&analysis)?;

    let has_findings = !report.findings.is_empty();
    Ok(match (status, dialect.error_exitcode) {
        (Ok(_), Some(code @ 1..)) if has_findings => code,
        (Err(status) | Ok(status @ 1..), _) => status,
        (_, Some(0)) if has_findings => 0,
        _ if has_findings => settings.exitcode.unwrap_or(FINDINGS),
        _ if report.is_inconclusive() => FAILURE,
        _ => 0,
    })
}

/// Adds the text of a report to the log, or prints it.
pub fn deliver(text: &str, log: Option<&PathBuf>) -> Result<()> {
    match log {
        Some(path) => {
            let file = fs::OpenOptions::new().create(true).append(true).open(path);
            let plain = anstream::adapter::strip_str(text).to_string();
            let written = file.and_then(|mut file| file.write_all(plain.as_bytes()));
            written.with_context(|| output::cannot_write(path))?;
        }
        // A closed stderr must not change the verdict.
        None => _ = anstream::stderr().write_all(text.as_bytes()),
    }
    Ok(())
}
