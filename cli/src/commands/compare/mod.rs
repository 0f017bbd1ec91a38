//! `heapward compare`: one command under each allocator.

mod ratio;
mod table;

use crate::launch::allocators::{self, Allocator};
use crate::launch::{self, HeldSignals, Program, RunDirectory, Stdin, executable, library};
use crate::{files, flags, input, status, terminal};
use anyhow::{Context, Result, bail, ensure};
use clap::{ArgAction, ArgMatches, Command, value_parser};
use heapward_wire::image::Image;
use heapward_wire::options::VARIABLE;
use indicatif::ProgressBar;
use std::io::Write;
use std::process::{self, Stdio};
use std::time::Instant;
use table::{Measurement, Table};

pub fn command() -> Command {
    let number = |name, least: i64, default, help| {
        let parser = value_parser!(u32).range(least..=100_000);
        flags::flag(name, "N", help).value_parser(parser).default_value(default)
    };
    Command::new("compare").about("Time and memory of CMD under each installed allocator").args([
        number("runs", 2, "5", "Measured runs under each allocator"),
        number("warmup", 0, "1", "Runs under glibc beforehand, which fill the caches"),
        flags::flag("allocator", "[NAME=]PATH", "One more library to preload").action(ArgAction::Append),
        flags::switch("show-output", "Let CMD write to stdout and stderr"),
        flags::path("json", "Write every figure as JSON"),
        flags::program(),
    ])
}

struct Session<'a> {
    program: &'a Program,
    signals: &'a HeldSignals,
    stdin: Stdin,
    shows_output: bool,
    progress: ProgressBar,
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let json = flags::output(matches, "json");
    files::check_outputs(&json)?;
    let program = Program::new(flags::values(matches, "CMD"));
    let warnings = inspect(&program)?;
    let signals = HeldSignals::new();
    let directory = RunDirectory::create()?;
    let allocators = allocators_to_run(matches, &directory)?;

    let [rounds, warmup] = ["runs", "warmup"].map(|name| flags::values::<u32>(matches, name)[0] as usize);
    let shows_output = matches.get_flag("show-output");
    let progress = match shows_output {
        true => ProgressBar::hidden(),
        false => terminal::progress_bar(
            Some((warmup + rounds * allocators.len()) as u64),
            "{bar:32} {pos}/{len}, {eta} left: {msg}",
        )?,
    };
    let mut session = Session { program: &program, signals: &signals, stdin: Stdin::new()?, shows_output, progress };
    // Each round starts one allocator further, so that a drift hits all alike.
    let turns = (0..rounds).flat_map(|round| (0..allocators.len()).map(move |turn| round + turn));
    let mut runs = vec![Vec::new(); allocators.len()];
    for turn in std::iter::repeat_n(None, warmup).chain(turns.map(|turn| Some(turn % allocators.len()))) {
        match (session.measure(&allocators[turn.unwrap_or(0)])?, turn) {
            (Err(status), _) => return Ok(status),
            (Ok(measurement), Some(index)) => runs[index].push(measurement),
            (Ok(_), None) => {}
        }
    }
    drop(session);

    let table = Table::new(program.command_line(), &allocators, &runs, warnings);
    // A closed stderr must not change the verdict.
    let _ = anstream::stderr().write_all(table.render()?.as_bytes());
    if let Some(path) = json {
        files::write_json(&path, &table)?;
    }
    Ok(runs.iter().flatten().map(|run| run.status).find(|&status| status != 0).unwrap_or(0))
}

/// Refuses a program that would ignore every preload, and warns of one that may.
fn inspect(program: &Program) -> Result<Vec<String>> {
    let Some(binary) = executable::target(&program.launch()).and_then(executable::binary) else {
        return Ok(Vec::new());
    };
    if let Some(obstacle) = program.obstacle() {
        bail!("cannot change the allocator of {}: {}", binary.display(), obstacle.reason());
    }
    let contents = input::map(&binary);
    let has_own = contents.as_deref().and_then(Image::parse).is_some_and(|image| image.links(|name| name == "malloc"));
    let warning =
        || format!("{} defines malloc itself, so its own calls ignore every allocator here", binary.display());
    Ok(has_own.then(warning).into_iter().collect())
}

/// glibc comes first. An allocator that is given takes the place of an installed one of its name.
fn allocators_to_run(matches: &ArgMatches, directory: &RunDirectory) -> Result<Vec<Allocator>> {
    let library = directory.preload_path(library::find()?)?;
    let mut all = vec![Allocator::glibc(), Allocator { name: "heapward".into(), library }];
    for text in flags::values::<String>(matches, "allocator") {
        let given = Allocator::given(&text)?;
        ensure!(
            all.iter().all(|other| other.name != given.name),
            "two allocators are called {}; give one as NAME=PATH",
            given.name
        );
        all.push(given);
    }
    let mut installed = allocators::installed();
    installed.retain(|known| all.iter().all(|other| other.name != known.name));
    all.extend(installed);
    Ok(all)
}

impl Session<'_> {
    /// The inner `Err` is the status to exit with: the program cannot start, or we were told to stop.
    fn measure(&mut self, allocator: &Allocator) -> Result<Result<Measurement, u8>> {
        self.progress.set_message(terminal::safe(&allocator.name).to_string());
        let mut command = process::Command::new(&self.program.words[0]);
        command.args(&self.program.words[1..]);
        command.env("LD_PRELOAD", launch::preload(&allocator.library)).env(VARIABLE, "mode=fast");
        let (stdin, feed) = self.stdin.open().context("cannot replay stdin")?;
        command.stdin(stdin);
        if !self.shows_output {
            command.stdout(Stdio::null()).stderr(Stdio::null());
        }
        let (exit, wall) = self.stdin.feed_during(feed, || {
            let start = Instant::now();
            (self.signals.run(&mut command), start.elapsed().as_secs_f64())
        })?;
        let exit = match exit {
            Ok(exit) => exit,
            Err(error) => {
                self.progress.finish_and_clear();
                return Ok(Err(self.program.failed_to_start(&error)));
            }
        };
        let usage = exit.usage;
        if let Some(signal) = exit.interruption {
            status::note_interruption(signal);
            return Ok(Err(128 + signal as u8));
        }
        self.progress.inc(1);
        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        let cpu = seconds(usage.ru_utime) + seconds(usage.ru_stime);
        let figures = [wall, cpu, usage.ru_maxrss as f64 * 1024.0, (usage.ru_minflt + usage.ru_majflt) as f64];
        Ok(Ok(Measurement { status: exit.status, figures }))
    }
}
