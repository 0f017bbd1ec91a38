//! `heapward profile`: who allocates, and where the memory goes.

mod assemble;
mod baseline;
mod file;
mod folded;
mod html;
mod label;
mod model;
mod pprof;
mod sites;
mod summary;

use crate::analysis::{self, Policy};
use crate::flags::{self, flag};
use crate::launch::{Program, Settings};
use crate::output::summary::Verbosity;
use crate::records::Records;
use crate::status::{FAILURE, FINDINGS};
use crate::{files, output};
use anyhow::{Context, Result};
use baseline::Baseline;
use clap::{ArgMatches, Command, value_parser};
use heapward_wire::figures::{Bytes, Grouped};
use heapward_wire::options::Syntax;
use model::Profile;
use std::io::Write;
use std::path::PathBuf;

const FORMATS: [(&str, &str); 4] = [
    ("json", "Write the profile as JSON; in these names %p is heapward's process id"),
    ("html", "Write a page that works offline"),
    ("pprof", "Write a heap profile for pprof"),
    ("folded", "Write folded stacks, for flame graph tools"),
];

pub fn command() -> Command {
    let size = |text: &str| Syntax::Size.parse(text).ok_or(format!("expected {}", Syntax::Size));
    let weights = folded::WEIGHTS.map(|(name, _)| name);
    Command::new("profile")
        .about("Show who allocates in CMD, and where the memory goes")
        .args(FORMATS.map(|(name, help)| flags::path(name, help)))
        .args([
            flag("weight", "FIGURE", "What the folded stacks count").value_parser(weights).default_value(weights[0]),
            flag("max-peak", "SIZE", "Exit with 23 if a process ever has more live bytes").value_parser(size),
            flag("max-allocations", "N", "Exit with 23 if there are more allocations").value_parser(value_parser!(u64)),
            flags::path("baseline", "Show which sites grew since this earlier --json"),
            flag("stack-depth", "N", "Frames kept of each stack")
                .value_parser(value_parser!(u8).range(1..=64))
                .default_value("32"),
            flags::debug_directory(),
            flags::program(),
        ])
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let baseline = matches.get_one::<PathBuf>("baseline").map(|path| Baseline::read(path)).transpose()?;
    let given = |(format, _)| Some((format, flags::output(matches, format)?));
    let outputs: Vec<_> = FORMATS.into_iter().filter_map(given).collect();
    // A new profile may take the place of its baseline.
    for (_, path) in outputs.iter().filter(|(format, _)| *format != "json") {
        files::check_spares(path, &flags::values(matches, "baseline"))?;
    }
    files::check_outputs(outputs.iter().map(|(_, path)| path))?;

    let depth = flags::values::<u8>(matches, "stack-depth")[0].to_string();
    let settings =
        Settings::forced(&[("mode", "fast"), ("on_error", "abort"), ("profile", "1"), ("stack_depth", &depth)]);
    let program = Program::new(flags::values(matches, "CMD"));
    let ran = program.run(&settings, file::read_all)?;
    let status = match ran.status {
        Ok(status) => status,
        Err(status) => return Ok(status),
    };

    let records = Records::decode(&ran.streams);
    let debug_directories = flags::values(matches, "debug-dir");
    let run = assemble::Run { records: &records, first: ran.first, files: ran.kept };
    let mut profile = assemble::assemble(run, &debug_directories);
    profile.command = program.command_line();
    profile.notes.extend(settings.warnings);
    profile.baseline = baseline.map(|baseline| baseline.compare(&profile));
    profile.exceeded = exceeded(matches, &profile);

    let text = findings(&records, debug_directories)? + &summary::render(&profile)?;
    // A closed stderr must not change the verdict.
    let _ = anstream::stderr().write_all(text.as_bytes());
    files::attempt_all(
        outputs.iter().map(|(format, path)| files::write_with(path, |out| write(&profile, format, matches, out))),
    )?;
    let is_empty = profile.processes.iter().all(|process| process.totals.is_none());
    Ok(match status {
        0 if !profile.exceeded.is_empty() => FINDINGS,
        0 if is_empty => FAILURE,
        _ => status,
    })
}

/// Even the fast heap stops a process at a bad free, and the user should learn why.
fn findings(records: &Records, debug_directories: Vec<PathBuf>) -> Result<String> {
    let mut text = output::text::Text::new();
    if records.executions.iter().any(|execution| !execution.entries.is_empty()) {
        let mut policy = Policy { debug_directories, ..Policy::default() };
        policy.scope.all = true;
        output::summary::findings(&mut text, &analysis::analyse(records, None, &mut policy).report, Verbosity::Normal)?;
    }
    Ok(text.out)
}

fn exceeded(matches: &ArgMatches, profile: &Profile) -> Vec<String> {
    let limit = |name, figure: u64| matches.get_one::<u64>(name).copied().filter(|&limit| figure > limit);
    let (peak, allocations) = (profile.totals.peak_live_bytes, profile.totals.allocations);
    let by_peak = limit("max-peak", peak).map(|limit| {
        format!("the peak of {} exceeds --max-peak={} by {}", Bytes(peak), Bytes(limit), Bytes(peak - limit))
    });
    let by_count = limit("max-allocations", allocations)
        .map(|limit| format!("{} allocations exceed --max-allocations={limit}", Grouped(allocations)));
    by_peak.into_iter().chain(by_count).collect()
}

fn write(profile: &Profile, format: &str, matches: &ArgMatches, out: &mut impl Write) -> Result<()> {
    match format {
        "json" => {
            serde_json::to_writer(&mut *out, profile)?;
            writeln!(out)?;
        }
        "html" => out.write_all(html::render(profile)?.as_bytes())?,
        "pprof" => pprof::write(profile, out)?,
        _ => {
            let chosen = flags::values::<String>(matches, "weight");
            let weight = folded::WEIGHTS.into_iter().find(|(name, _)| chosen == [*name]);
            folded::write(profile, weight.context("unknown --weight")?.1, out)?;
        }
    }
    Ok(())
}
