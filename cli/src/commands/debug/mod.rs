//! `heapward debug`: runs a program under gdb, and stops at its first memory error.

use crate::launch::{self, HeldSignals, Program, RunDirectory, Settings, executable, library};
use crate::{check_flags, files, flags, terminal};
use anyhow::{Context, Result, bail, ensure};
use clap::{ArgAction, ArgMatches, Command};
use heapward_wire::options::{Mode, VARIABLE};
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::{io, process};

const SCRIPTS: [(&str, &str); 2] = [("setup.gdb", include_str!("setup.gdb")), ("frame.py", include_str!("frame.py"))];

/// gdb's commands that set a breakpoint or step.
const NEED_ORIGINAL_CODE: [&str; 12] =
    ["advance", "break", "dprintf", "finish", "hbreak", "next", "nexti", "rbreak", "step", "stepi", "tbreak", "until"];

const MODE_HELP: &str = "`guard` gives every block a guard page, and `check` only some. [default: check]";

pub fn command() -> Command {
    // These are about a report at the end of a run, and gdb leaves that to the library.
    let options = check_flags::option_flags().filter(|flag| !["exitcode", "log"].contains(&flag.get_id().as_str()));
    Command::new("debug")
        .about("Run CMD under gdb, and stop at its first memory error")
        .args([
            flags::flag("ex", "COMMAND", "A command for gdb, once CMD has stopped").action(ArgAction::Append),
            flags::switch("no-run", "Do not start CMD, so that breakpoints can be set first"),
            flags::switch("batch", "Leave gdb after the last --ex"),
            flags::flag("gdb", "PROGRAM", "The gdb to run").default_value("gdb"),
        ])
        .args(options)
        .arg(flags::program())
        .mut_args(|flag| match flag.get_id().as_str() {
            "mode" => flag.value_name("check|guard").help(MODE_HELP),
            _ => flag,
        })
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let program = Program::new(flags::values(matches, "CMD"));
    if executable::target(&program.launch()).is_none() {
        let exists = program.launch().search.is_none() && Path::new(&program.words[0]).exists();
        let error = io::Error::from_raw_os_error(if exists { libc::EACCES } else { libc::ENOENT });
        return Ok(program.failed_to_start(&error));
    }
    if let Some(obstacle) = program.obstacle() {
        bail!("cannot check {}: {}", program.words[0].display(), obstacle.reason());
    }
    let options = [("probes_in_debugger", "1".into())].into_iter().chain(check_flags::settings(matches));
    let settings = Settings::gather(options.collect(), false);
    ensure!(
        settings.inspect(|options| options.mode)? != Mode::Fast,
        "gdb needs the checker, which mode=fast turns off"
    );
    settings.warnings.iter().for_each(|warning| terminal::say(warning));

    let signals = HeldSignals::new();
    let directory = RunDirectory::create()?;
    let debugger = Program::new(vec![flags::values::<String>(matches, "gdb").remove(0).into()]);
    let mut gdb = process::Command::new(&debugger.words[0]);
    gdb.arg("-quiet").args(matches.get_flag("batch").then_some("-batch"));
    // With no directory for records, the library prints each finding at once.
    let wrapper = exec_wrapper(&library::find()?, &settings.options(Path::new(""))?)?;
    gdb.args(["-ex", "set startup-with-shell on", "-ex"]).arg(wrapper);
    for (name, text) in SCRIPTS {
        let path = directory.records.join(name);
        files::write(&path, text)?;
        gdb.arg("-x").arg(path);
    }
    let hooks = NEED_ORIGINAL_CODE.map(|command| format!("define hook-{command}\nheapward-remove-probes\nend\n"));
    let path = directory.records.join("hooks.gdb");
    files::write(&path, &hooks.concat())?;
    gdb.arg("-x").arg(path);
    let start = (!matches.get_flag("no-run")).then(|| "run".to_owned());
    for command in start.into_iter().chain(flags::values(matches, "ex")) {
        gdb.arg("-ex").arg(command);
    }
    gdb.arg("--args").args(&program.words);
    Ok(signals.run(&mut gdb).map_or_else(|error| debugger.failed_to_start(&error), |exit| exit.status))
}

/// Only CMD gets the library, and neither gdb nor its shell. `env` would take a path with `=` for a variable.
fn exec_wrapper(library: &Path, options: &str) -> Result<OsString> {
    let script = format!(r#"export LD_PRELOAD="$1" {VARIABLE}="$2"; shift 2; exec "$@""#);
    let preload = launch::preload(library);
    let words = [b"/bin/sh", &b"-c"[..], script.as_bytes(), b"sh", preload.as_bytes(), options.as_bytes()];
    let quoted = shlex::bytes::try_join(words).context("cannot pass the options to gdb")?;
    Ok(OsString::from_vec([b"set exec-wrapper ", &quoted[..]].concat()))
}
