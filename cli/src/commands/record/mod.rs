//! `heapward record`: write every allocation call of a process tree to a trace, while it runs.

mod blocks;
mod collector;
mod ring;
mod translate;

use crate::analysis::{self, Policy};
use crate::files::{self, Draft, cannot_write};
use crate::flags;
use crate::launch::{Program, Settings};
use crate::records::Records;
use crate::status::FAILURE;
use crate::terminal::say;
use anyhow::{Context, Result};
use clap::{ArgMatches, Command};
use collector::{Collection, Collector};
use heapward_replay::trace::Writer;
use heapward_wire::figures::{Bytes, Grouped};
use heapward_wire::text::Count;
use std::io;
use std::path::Path;

/// A status above this is how a shell tells of a signal.
const SIGNALLED: u8 = 128;

pub fn command() -> Command {
    let output = flags::path("output", "Where the trace goes; %p is heapward's process id");
    Command::new("record")
        .about("Record the allocation calls of CMD and of every process that it starts, for `replay`")
        .arg(output.short('o').default_value("heapward.trace"))
        .arg(flags::switch("quiet", "Print only warnings").short('q'))
        .arg(flags::program())
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let path = flags::output(matches, "output").expect("it has a default");
    files::check_outputs([&path])?;
    let (file, draft) = files::create_growing(&path).with_context(|| cannot_write(&path))?;
    let writer = Writer::new(file).with_context(|| cannot_write(&path))?;
    let settings = Settings::forced(&[("mode", "fast"), ("trace", "1"), ("profile", "0")]);
    let program = Program::new(flags::values(matches, "CMD"));
    let ran = program.run_beside(
        &settings,
        |records| Collector::start(records, writer),
        |collector, _| collector.finish(),
    )?;
    let Collection { writer, processes, calls, mut warnings } = ran.kept;

    let report = analysis::analyse(&Records::decode(&ran.streams), ran.first, &mut Policy::default()).report;
    for process in report.unchecked() {
        warnings.push(format!(
            "{} is not recorded: {}",
            process.executable,
            process.reason.as_deref().unwrap_or_default()
        ));
    }
    warnings.extend(report.notes.iter().cloned());
    if let Ok(status @ SIGNALLED..) = ran.status
        && (1..=libc::SIGRTMAX()).contains(&(status - SIGNALLED).into())
    {
        warnings
            .push(format!("the program was cut short: its status, {status}, is that of signal {}", status - SIGNALLED));
    }
    warnings.sort();
    warnings.dedup();
    warnings.iter().chain(&settings.warnings).for_each(|text| say(text));
    for finding in &report.findings {
        say(&format!("{}; `heapward run` tells more", finding.message));
    }

    let len = writer.and_then(|mut writer| {
        warnings.iter().try_for_each(|warning| writer.warn(warning)).and_then(|()| writer.finish())
    });
    let len = settle(len, draft, processes != 0, &path);
    match &len {
        Err(failure) => say(failure),
        Ok(_) if ran.status.is_err() => {}
        Ok(_) if processes == 0 => say("no process could be recorded"),
        Ok(_) if matches.get_flag("quiet") => {}
        &Ok(len) => say(&format!(
            "recorded {} calls of {} in {}: {}, or {:.2} bytes a call",
            Grouped(calls),
            Count(processes, "process"),
            path.display(),
            Bytes(len),
            len as f64 / calls.max(1) as f64
        )),
    }
    Ok(match ran.status {
        Err(status) | Ok(status @ 1..) => status,
        Ok(0) if len.is_err() || processes == 0 => FAILURE,
        Ok(0) => 0,
    })
}

/// Only a whole trace of something takes the place of an old one. The `Err` says what is left.
fn settle(len: io::Result<u64>, draft: Option<Draft>, has_processes: bool, path: &Path) -> Result<u64, String> {
    let failure = |error| format!("{}: {error}", cannot_write(path));
    match (len, draft) {
        (Ok(len), Some(draft)) if has_processes => draft.commit().map(|()| len).map_err(failure),
        (Ok(len), _) => Ok(len),
        (Err(error), draft) => Err(match draft.and_then(Draft::keep_apart) {
            Some(part) => {
                format!("{}; the old trace stays, and {} has the start of the new one", failure(error), part.display())
            }
            None => format!("{}; it can be replayed up to its last whole chunk", failure(error)),
        }),
    }
}
