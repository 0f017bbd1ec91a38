//! The command line.

use crate::analysis::{Policy, Scope};
use crate::input::is_same_file;
use crate::output::summary::Verbosity;
use crate::output::{Files, Format};
use anyhow::{Result, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use heapward_wire::options::{Row, Syntax, TABLE};
use heapward_wire::text::LogPath;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;
use wildmatch::WildMatch;

const AFTER_HELP: &str = "\
With no subcommand, `heapward [FLAGS] CMD...` is `run`, and also takes Valgrind's flags.

Exit status of a run: CMD's if that is not 0, else 23 if there are findings, else 0.
125 means that heapward failed, or that no process could be checked.";

const FILES: [(&str, Format); 4] = [
    ("json", Format::Json),
    ("sarif", Format::Sarif),
    ("junit", Format::Junit),
    ("gen-suppressions", Format::Suppressions),
];

pub fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help).action(ArgAction::SetTrue)
}

pub fn flag(name: &'static str, placeholder: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).value_name(placeholder).help(help)
}

pub fn path(name: &'static str, help: &'static str) -> Arg {
    flag(name, "FILE", help).value_parser(value_parser!(PathBuf))
}

pub fn seconds(name: &'static str, help: &'static str) -> Arg {
    flag(name, "SECONDS", help).value_parser(|text: &str| {
        let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        time.filter(|time| !time.is_zero()).ok_or("expected a number of seconds above 0")
    })
}

pub fn debug_directory() -> Arg {
    path("debug-dir", "Look for separate debug files here too").value_name("DIR").action(ArgAction::Append)
}

fn output_flags() -> [Arg; 5] {
    [
        path("json", "Write the result as JSON; in these names %p is heapward's process id"),
        path("sarif", "Write the findings as SARIF 2.1.0"),
        path("junit", "Write the findings as JUnit XML"),
        switch("quiet", "Print only findings and what could not be checked").short('q'),
        switch("verbose", "Print possible leaks too, and cut nothing short").short('v'),
    ]
}

fn analysis_flags() -> [Arg; 3] {
    [
        path("suppressions", "Read suppressions, in Valgrind's or LeakSanitizer's syntax").action(ArgAction::Append),
        path("gen-suppressions", "Write suppressions that silence these findings"),
        debug_directory(),
    ]
}

fn scope_flags() -> [Arg; 3] {
    let glob = |name, help| flag(name, "GLOB", help).action(ArgAction::Append);
    [
        switch("all", "Count findings that lie wholly in system programs and libraries"),
        glob("only", "Count only programs whose name or path matches"),
        glob("skip", "Set aside programs whose name or path matches"),
    ]
}

/// The options that mean something under the command.
fn rows() -> impl Iterator<Item = &'static Row> {
    TABLE.iter().filter(|row| !["records", "profile", "rerun", "symbolize", "trace"].contains(&row.name))
}

fn option_flag(row: &'static Row) -> Arg {
    let placeholder = match row.syntax {
        Syntax::Flag => "0|1".into(),
        Syntax::Choice(words) => words.join("|"),
        Syntax::Size => "SIZE".into(),
        Syntax::Path => "FILE".into(),
        Syntax::Number(..) | Syntax::PowerOfTwo(_) => "N".into(),
    };
    let help = match (row.name, row.syntax) {
        ("on_error", _) | (_, Syntax::Path) => row.help.into(),
        _ => format!("{} [default: {}]", row.help, row.default()),
    };
    let check = |text: &str| match row.syntax.parse(text) {
        Some(_) => Ok(text.to_owned()),
        None => Err(format!("expected {}", row.syntax)),
    };
    let flag = Arg::new(row.name).long(row.name.replace('_', "-")).value_name(placeholder);
    let flag = flag.help(help).value_parser(check).help_heading("Options of the library");
    match row.syntax {
        Syntax::Flag => flag.num_args(0..=1).require_equals(true).default_missing_value("1"),
        _ => flag,
    }
}

pub fn program() -> Arg {
    Arg::new("CMD")
        .help("The program and its arguments")
        .value_parser(value_parser!(OsString))
        .required(true)
        .num_args(1..)
        .trailing_var_arg(true)
}

pub fn command() -> Command {
    let run = Command::new("run")
        .about("Check CMD and every process that it starts")
        .args(output_flags())
        .args(analysis_flags())
        .args(scope_flags())
        .args(rows().map(option_flag))
        .arg(program());
    let reruns = crate::rerun::commands(&run);
    let scan = Command::new("scan")
        .about("Report the leaks of a process that is running under heapward")
        .args(output_flags())
        .args(analysis_flags())
        .arg(
            flag("timeout", "SECONDS", "How long to wait for the answer")
                .default_value("60")
                .value_parser(value_parser!(u32).range(1..)),
        )
        .arg(Arg::new("PID").required(true).value_parser(value_parser!(u32).range(1..=i32::MAX.into())));
    let report = Command::new("report")
        .about("Merge and render saved JSON results")
        .args(output_flags())
        .arg(Arg::new("FILE").required(true).num_args(1..).value_parser(value_parser!(PathBuf)));
    Command::new("heapward")
        .about("Finds heap bugs and leaks in unmodified programs")
        .version(env!("CARGO_PKG_VERSION"))
        .after_help(AFTER_HELP)
        .args_override_self(true)
        .arg_required_else_help(true)
        .subcommand_required(true)
        .subcommands([run, scan, report])
        .subcommands([crate::record::command(), crate::replay::command()])
        .subcommands([crate::profile::command(), crate::compare::command()])
        .subcommands(reruns)
        .subcommand(Command::new("library-path").about("Print the library's path, for LD_PRELOAD"))
        .subcommands(crate::manual::commands())
}

/// The values of an argument, which this subcommand need not have.
pub fn values<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, name: &str) -> Vec<T> {
    matches.try_get_many(name).ok().flatten().into_iter().flatten().cloned().collect()
}

/// The library's options that were given as flags.
pub fn settings(matches: &ArgMatches) -> Vec<(&'static str, String)> {
    rows().filter_map(|row| Some((row.name, values(matches, row.name).pop()?))).collect()
}

pub fn with_pid(path: PathBuf) -> PathBuf {
    let expanded = path.to_str().map(|pattern| LogPath(pattern, std::process::id()).to_string());
    expanded.map_or(path, PathBuf::from)
}

/// The file that a flag says to write.
pub fn output(matches: &ArgMatches, name: &str) -> Option<PathBuf> {
    values(matches, name).pop().map(with_pid)
}

pub fn files(matches: &ArgMatches) -> Files {
    let given = |(name, format)| Some((format, output(matches, name)?));
    Files(FILES.into_iter().filter_map(given).collect())
}

pub fn verbosity(matches: &ArgMatches) -> Verbosity {
    match (matches.get_flag("verbose"), matches.get_flag("quiet")) {
        (true, _) => Verbosity::Full,
        (_, true) => Verbosity::Quiet,
        _ => Verbosity::Normal,
    }
}

pub fn policy(matches: &ArgMatches) -> Result<Policy> {
    let globs = |name| values::<String>(matches, name).iter().map(|glob| WildMatch::new(glob)).collect();
    let mut policy = Policy {
        scope: Scope {
            all: values::<bool>(matches, "all") == [true],
            only: globs("only"),
            skip: globs("skip"),
            ..Scope::default()
        },
        debug_directories: values(matches, "debug-dir"),
        generates_suppressions: matches.contains_id("gen-suppressions"),
        ..Policy::default()
    };
    for path in values::<PathBuf>(matches, "suppressions") {
        policy.suppressions.add_file(&path)?;
        ensure!(
            !output(matches, "gen-suppressions").is_some_and(|generated| is_same_file(&generated, &path)),
            "--gen-suppressions would replace the entries in {}; give it another file",
            path.display()
        );
    }
    Ok(policy)
}
