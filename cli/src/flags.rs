//! Helpers that declare and read a command's flags.

use crate::files::with_pid;
use clap::{Arg, ArgAction, ArgMatches, value_parser};
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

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

pub fn program() -> Arg {
    Arg::new("CMD")
        .help("The program and its arguments")
        .value_parser(value_parser!(OsString))
        .required(true)
        .num_args(1..)
        .trailing_var_arg(true)
}

/// The values of an argument, which this subcommand need not have.
pub fn values<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, name: &str) -> Vec<T> {
    matches.try_get_many(name).ok().flatten().into_iter().flatten().cloned().collect()
}

/// The file that a flag says to write.
pub fn output(matches: &ArgMatches, name: &str) -> Option<PathBuf> {
    values(matches, name).pop().map(with_pid)
}
