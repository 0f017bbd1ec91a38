//! `heapward run`: check a command and every process that it starts.

mod child;
mod directory;
mod settings;

use crate::analysis::programs::{self, Obstacle};
use crate::analysis::{self, Analysis, Policy, Records, Stream};
use crate::output::{self, summary};
use crate::valgrind::Dialect;
use crate::{FAILURE, FINDINGS, args};
use anyhow::{Context, Result};
use child::HeldSignals;
use clap::ArgMatches;
use directory::RunDirectory;
pub use directory::find_library;
use heapward_wire::options::VARIABLE;
use heapward_wire::record::Launch;
use settings::Settings;
use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

/// How long children may outlive CMD and still be waited for. The rest are taken for daemons.
const GRACE: Duration = Duration::from_secs(1);
const CANNOT_EXECUTE: u8 = 126;
const NOT_FOUND: u8 = 127;

pub fn run(matches: &ArgMatches, dialect: &Dialect) -> Result<u8> {
    let mut policy = args::policy(matches)?;
    dialect.adjust(&mut policy);
    let settings = Settings::gather(args::settings(matches), !policy.suppressions.is_empty());
    let files = args::files(matches);
    let log = dialect.log.as_ref().or(settings.log.as_ref());
    files.check()?;
    log.map(|path| output::check_writable(path)).transpose()?;

    let (status, mut analysis) = check(&args::values(matches, "CMD"), &settings, &mut policy)?;
    analysis
        .report
        .notes
        .extend(settings.complaints.iter().cloned().chain(dialect.note()));
    let report = &analysis.report;
    let verbosity = args::verbosity(matches);
    let text = match status {
        Err(_) => String::new(),
        Ok(_) if dialect.is_spoken => dialect.render(&analysis, verbosity)?,
        Ok(_) => summary::render(
            report,
            verbosity,
            log.is_none() && io::stderr().is_terminal(),
        )?,
    };
    match log {
        Some(path) => {
            let file = fs::OpenOptions::new().create(true).append(true).open(path);
            let plain = anstream::adapter::strip_str(&text).to_string();
            let written = file.and_then(|mut file| file.write_all(plain.as_bytes()));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        // A closed stderr must not change the verdict.
        None => _ = anstream::stderr().write_all(text.as_bytes()),
    }
    files.write(&analysis)?;

    let has_findings = !report.findings.is_empty();
    Ok(match (status, dialect.error_exitcode) {
        (Ok(_), Some(code @ 1..)) if has_findings => code,
        (Err(status) | Ok(status @ 1..), _) => status,
        (_, Some(0)) if has_findings => 0,
        _ if has_findings => settings.exitcode.unwrap_or(FINDINGS),
        _ if report.checked_anything() => 0,
        _ => FAILURE,
    })
}

/// The status is an `Err` if the program could not be started.
fn check(
    words: &[OsString],
    settings: &Settings,
    policy: &mut Policy,
) -> Result<(Result<u8, u8>, Analysis)> {
    let (program, here) = (&words[0], env::current_dir().unwrap_or_default());
    let search = env::var_os("PATH").unwrap_or("/bin:/usr/bin".into());
    let launch = Launch {
        path: program.as_bytes(),
        directory: here.as_os_str().as_bytes(),
        search: (!program.as_bytes().contains(&b'/')).then_some(search.as_bytes()),
        replaces: true,
        keeps_environment: true,
    };
    let obstacle = programs::target(&launch)
        .and_then(programs::binary)
        .and_then(|file| programs::obstacle(&file));

    let library = find_library()?;
    let signals = HeldSignals::new();
    let directory = RunDirectory::create()?;
    let mut command = Command::new(program);
    command.args(&words[1..]);
    // The library would stop these from running at all.
    if !matches!(
        obstacle,
        Some(Obstacle::Sanitizer | Obstacle::OtherLibc | Obstacle::Foreign)
    ) {
        command.env(
            "LD_PRELOAD",
            settings::preload(&directory.preload_path(library)?),
        );
        command.env(VARIABLE, settings.options(&directory.records)?);
    }
    let ending = signals.run(&mut command);
    let streams = collect(&directory)?;
    drop(directory);
    drop(signals);

    let first = ending.as_ref().ok().map(|ending| (launch, ending.pid));
    let status = ending.map(|ending| ending.status).map_err(|error| {
        let is_missing = error.kind() == io::ErrorKind::NotFound;
        let why = if is_missing && launch.search.is_some() {
            "command not found".into()
        } else {
            error.to_string()
        };
        crate::complain(&format!("cannot run {}: {why}", program.display()));
        if is_missing {
            NOT_FOUND
        } else {
            CANNOT_EXECUTE
        }
    });
    Ok((
        status,
        analysis::analyse(&Records::decode(&streams), first, policy),
    ))
}

fn collect(directory: &RunDirectory) -> Result<Vec<Stream>> {
    let deadline = Instant::now() + GRACE;
    loop {
        let streams = directory.read()?;
        let records = Records::decode(&streams);
        let unfinished = records.lives.iter().filter(|life| life.scans.is_empty());
        let running: Vec<u32> = unfinished
            .map(|life| life.pid)
            .filter(|&pid| analysis::is_running(pid))
            .collect();
        if running.is_empty() || Instant::now() >= deadline {
            return Ok(streams);
        }
        while Instant::now() < deadline && running.iter().any(|&pid| analysis::is_running(pid)) {
            thread::sleep(Duration::from_millis(5));
        }
    }
}
