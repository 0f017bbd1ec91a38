//! The `heapward` command. The library records; this symbolizes, matches, merges and renders.
//!
//! A run goes through `launch`, `records`, `analysis` and `output`. Each module may use only those
//! listed before it:
//!
//! - [`model`]: results as data
//! - [`status`]: exit statuses and signals
//! - [`proc`]: facts about running processes
//! - [`terminal`]: styles, safe text and progress bars
//! - [`input`]: files that someone else wrote
//! - [`files`]: files that we write
//! - [`flags`]: helpers that declare and read flags
//! - [`records`]: reads what the library recorded
//! - [`symbols`]: from addresses to names and lines
//! - [`launch`]: starts a program under the library, and collects its records
//! - [`analysis`]: from records to findings: scope, suppressions, merging
//! - [`output`]: text, JSON, SARIF, JUnit and pages
//! - [`check_flags`]: the flags of the commands that report findings
//! - [`rerun`]: repeated runs, for `uninit` and `oom`
//! - [`commands`]: one module for each subcommand; none uses another

mod analysis;
mod check_flags;
mod commands;
mod files;
mod flags;
mod input;
mod launch;
mod model;
mod output;
mod proc;
mod records;
mod rerun;
mod status;
mod symbols;
mod terminal;

use anyhow::{Result, bail};
use clap::Command;
use commands::run::{Translation, ValgrindFlags};
use commands::{compare, debug, library_path, manual, oom, profile, record, render, replay, report, run, scan, uninit};
use heapward_wire::record::RENDER_COMMAND;
use status::FAILURE;
use std::ffi::OsString;
use std::process::ExitCode;

const HELP_WIDTH: usize = 100;
const EXIT_STATUSES: &str = "\
Exit status of a run: CMD's if that is not 0, else 23 if there are findings, else 0.
125 means that heapward failed, or that no process could be checked.";

fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().skip(1).collect();
    let status = dispatch(words).unwrap_or_else(|error| {
        terminal::say(&format!("{error:#}"));
        FAILURE
    });
    status::die_if_interrupted();
    ExitCode::from(status)
}

fn command() -> Command {
    Command::new("heapward")
        .about("Finds heap bugs and leaks in unmodified programs")
        .version(env!("CARGO_PKG_VERSION"))
        .after_help(format!("{}\n\n{EXIT_STATUSES}", run::VALGRIND_HELP))
        .max_term_width(HELP_WIDTH)
        .args_override_self(true)
        .arg_required_else_help(true)
        .subcommand_required(true)
        .subcommands([run::command(), debug::command(), scan::command(), report::command()])
        .subcommands([record::command(), replay::command(), profile::command(), compare::command()])
        .subcommands([uninit::command(), oom::command(), library_path::command()])
        .subcommands(manual::commands())
}

fn dispatch(words: Vec<OsString>) -> Result<u8> {
    // Before anything else leaves its mark on the heap that is to be measured.
    if let [command, library] = &words[..]
        && command == replay::WORKER_COMMAND
    {
        return replay::work(library.as_ref());
    }
    if let [command, recipe, link] = &words[..]
        && command.as_encoded_bytes() == heapward_wire::probes::REWRITE_COMMAND.to_bytes()
    {
        return commands::rewrite::run(recipe, link.as_ref());
    }
    let parser = command().no_binary_name(true).bin_name("heapward");
    let is_own = |word: &OsString| {
        parser.find_subcommand(word).is_some()
            || ["help", "-h", "--help", "-V", "--version"].iter().any(|own| word == own)
    };
    let (words, valgrind) = match words.first() {
        Some(word) if word.as_encoded_bytes() == RENDER_COMMAND.to_bytes() => return render::run(),
        first if run::is_called_valgrind() || first.is_some_and(|word| !is_own(word)) => {
            match run::translate(&words, &run::command())? {
                Translation::Run(words, valgrind) => (words, *valgrind),
                Translation::Answered => return Ok(0),
            }
        }
        _ => (words, ValgrindFlags::default()),
    };
    let matches = match parser.try_get_matches_from(words) {
        Ok(matches) => matches,
        Err(error) => return print_help_or_mistake(&error),
    };
    files::survive_size_limit();
    match matches.subcommand().expect("a subcommand is required") {
        ("run", matches) => run::run(matches, &valgrind),
        ("debug", matches) => debug::run(matches),
        ("scan", matches) => scan::run(matches),
        ("report", matches) => report::run(matches),
        ("record", matches) => record::run(matches),
        ("replay", matches) => replay::run(matches),
        ("profile", matches) => profile::run(matches),
        ("compare", matches) => compare::run(matches),
        ("uninit", matches) => uninit::run(matches),
        ("oom", matches) => oom::run(matches),
        ("library-path", _) => library_path::run(),
        ("completions", matches) => manual::completions(matches, command()),
        ("man-pages", matches) => manual::pages(matches, command()),
        (name, _) => unreachable!("{name} is declared but not dispatched"),
    }
}

/// Prints help as it is, and a mistake on one line.
fn print_help_or_mistake(error: &clap::Error) -> Result<u8> {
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
