//! Turns Valgrind's command line into that of `run`.

use super::valgrind_flags::{Question, ValgrindFlags};
use super::{valgrind_help, valgrind_rc};
use anyhow::{Context, Result, ensure};
use clap::{Arg, Command};
use std::env;
use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::Path;

pub enum Translation {
    Run(Vec<OsString>, Box<ValgrindFlags>),
    /// Only the help or the version was wanted, and has been printed.
    Answered,
}

/// Through a link of that name there are no subcommands, and `--version` is Valgrind's.
pub fn is_called_valgrind() -> bool {
    env::args_os().next().is_some_and(|name| Path::new(&name).file_name() == Some("valgrind".as_ref()))
}

/// Parts the flags from the command. `--json FILE` becomes `--json=FILE`, so that its value is not
/// taken for the program. Valgrind's own flags never have a value in a word of its own.
fn split_flags<'a>(mut words: &'a [OsString], run: &Command) -> (Vec<OsString>, &'a [OsString]) {
    let has_dash = |word: &OsString| word.as_encoded_bytes().starts_with(b"-");
    let needs_value = |word: &OsString| {
        let flags =
            run.get_arguments().filter(|flag| flag.get_action().takes_values() && !flag.is_require_equals_set());
        flags.filter_map(Arg::get_long).any(|name| *word == *format!("--{name}"))
    };
    let mut flags = Vec::new();
    while let Some((word, rest)) = words.split_first().filter(|(word, _)| has_dash(word) && *word != "--") {
        words = rest;
        let mut flag = word.clone();
        if let Some((value, rest)) = words.split_first().filter(|(value, _)| needs_value(word) && !has_dash(value)) {
            flag.extend([OsStr::new("="), value]);
            words = rest;
        }
        flags.push(flag);
    }
    (flags, words)
}

fn is_flag_of(run: &Command, flag: &str) -> bool {
    let name = flag.split_once('=').map_or(flag, |(name, _)| name);
    run.get_arguments().any(|known| {
        known.get_long().is_some_and(|long| name.strip_prefix("--") == Some(long))
            || known.get_short().is_some_and(|short| flag == format!("-{short}"))
    })
}

/// `words` are `[FLAGS] CMD...`.
pub fn translate(words: &[OsString], run: &Command) -> Result<Translation> {
    let (flags, command) = split_flags(words, run);
    let mut valgrind = ValgrindFlags::new(is_called_valgrind());
    let mut arguments = vec![OsString::from("run")];

    let last_word = flags.iter().rev().find_map(|flag| flag.to_str()?.strip_prefix("--command-line-only="));
    let sources = if last_word == Some("yes") { Vec::new() } else { valgrind_rc::sources(&mut valgrind.remarks)? };
    for (source, flag) in sources.iter().flat_map(|source| source.flags.iter().map(|flag| (&source.name, flag))) {
        let is_valgrinds = valgrind.take(flag.as_ref(), &mut arguments).with_context(|| source.clone())?;
        ensure!(is_valgrinds || is_flag_of(run, flag), "{source}: '{flag:.80}' is no flag of Valgrind's or of ours");
    }
    for flag in &flags {
        valgrind.take(flag, &mut arguments)?;
    }

    if let Some(question) = valgrind.question {
        let is_verbose = arguments.iter().any(|word| word == "-v" || word == "--verbose");
        let answer = match question {
            Question::Help => valgrind_help::help(),
            Question::Version => valgrind_help::version(is_verbose),
        };
        // A reader may leave before the end.
        let _ = writeln!(io::stdout(), "{answer}");
        return Ok(Translation::Answered);
    }
    valgrind.settle(&mut arguments)?;
    if command.first().is_some_and(|word| word != "--") {
        arguments.push("--".into());
    }
    arguments.extend_from_slice(command);
    Ok(Translation::Run(arguments, Box::new(valgrind)))
}
