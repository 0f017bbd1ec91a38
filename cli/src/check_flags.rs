//! The flags of the commands that report findings, and what they ask for.

use crate::analysis::{Policy, Scope};
use crate::flags::{debug_directory, flag, output, path, program, switch, values};
use crate::input::is_same_file;
use crate::output::summary::Verbosity;
use crate::output::{Format, ReportFiles};
use anyhow::{Result, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command};
use heapward_wire::options::{Row, Syntax, TABLE};
use std::path::PathBuf;
use wildmatch::WildMatch;

const FILES: [(&str, Format); 4] = [
    ("json", Format::Json),
    ("sarif", Format::Sarif),
    ("junit", Format::Junit),
    ("gen-suppressions", Format::Suppressions),
];

pub fn output_flags() -> [Arg; 5] {
    [
        path("json", "Write the result as JSON; in these names %p is heapward's process id"),
        path("sarif", "Write the findings as SARIF 2.1.0"),
        path("junit", "Write the findings as JUnit XML"),
        switch("quiet", "Print only findings and what could not be checked").short('q'),
        switch("verbose", "Print possible leaks too, and cut nothing short").short('v'),
    ]
}

pub fn analysis_flags() -> [Arg; 3] {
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
    const INTERNAL: [&str; 9] =
        ["command", "known_filters", "probe_cache", "profile", "records", "rerun", "symbolize", "trace", "valgrind"];
    TABLE.iter().filter(|row| !INTERNAL.contains(&row.name))
}

fn option_flag(row: &'static Row) -> Arg {
    let placeholder = match row.syntax {
        Syntax::Flag => "0|1".into(),
        Syntax::Choice(words) => words.join("|"),
        Syntax::Size => "SIZE".into(),
        Syntax::Path => "FILE".into(),
        Syntax::Byte => "HEX".into(),
        Syntax::Number(..) | Syntax::PowerOfTwo(_) => "N".into(),
    };
    // The table's own words for these two are about preloading by hand.
    let help = match (row.name, row.syntax) {
        ("on_error", _) => "Whether a memory error ends the process. [default: continue]".into(),
        ("probes", _) => {
            "Whose loads and stores are checked: your own programs' and libraries', or all but libc's. [default: own]"
                .into()
        }
        ("exitcode", _) => {
            "Exit status if CMD succeeds and there are findings; 0 means the default. [default: 23]".into()
        }
        (_, Syntax::Path | Syntax::Byte) => row.help.into(),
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

pub fn option_flags() -> impl Iterator<Item = Arg> {
    rows().map(option_flag)
}

/// A command that runs CMD under the checker.
pub fn command(name: &'static str) -> Command {
    let flags = Command::new(name).args(output_flags()).args(analysis_flags()).args(scope_flags());
    // Reruns compare findings, and have no use for what is only listed.
    let is_useful = |flag: &Arg| name == "run" || !["reachable", "track_fds"].contains(&flag.get_id().as_str());
    flags.args(option_flags().filter(is_useful)).arg(program())
}

/// The library's options that were given as flags.
pub fn settings(matches: &ArgMatches) -> Vec<(&'static str, String)> {
    rows().filter_map(|row| Some((row.name, values(matches, row.name).pop()?))).collect()
}

pub fn files(matches: &ArgMatches) -> ReportFiles {
    let given = |(name, format)| Some((format, output(matches, name)?));
    ReportFiles { outputs: FILES.into_iter().filter_map(given).collect(), inputs: values(matches, "suppressions") }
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
