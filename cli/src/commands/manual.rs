//! Shell completions and man pages, from the same definitions as `--help`.

use crate::flags;
use anyhow::{Context, Result};
use clap::{Arg, ArgMatches, Command, value_parser};
use clap_complete::Shell;
use std::io::{self, Write};
use std::path::PathBuf;

pub fn commands() -> [Command; 2] {
    let shell = Arg::new("SHELL").help("The shell to complete for").value_parser(value_parser!(Shell));
    let directory =
        Arg::new("DIR").help("Where the pages go; it is made if need be").value_parser(value_parser!(PathBuf));
    [
        Command::new("completions").about("Print a completion script for a shell").arg(shell.required(true)),
        Command::new("man-pages").about("Write the man pages into a directory").arg(directory.required(true)),
    ]
}

pub fn completions(matches: &ArgMatches, mut heapward: Command) -> Result<u8> {
    let (shell, mut script) = (flags::values::<Shell>(matches, "SHELL")[0], Vec::new());
    clap_complete::generate(shell, &mut heapward, "heapward", &mut script);
    io::stdout().write_all(&script)?;
    Ok(0)
}

pub fn pages(matches: &ArgMatches, heapward: Command) -> Result<u8> {
    let directory = &flags::values::<PathBuf>(matches, "DIR")[0];
    std::fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(heapward, directory))
        .with_context(|| format!("cannot write to {}", directory.display()))?;
    Ok(0)
}
