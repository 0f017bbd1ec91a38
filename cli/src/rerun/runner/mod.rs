//! Runs CMD, several times at once if asked, each time with the same input and within limits.

mod job;
mod tree;

use crate::launch::{self, Feed, Program, RunDirectory, Settings, Stdin, library};
use crate::output::summary::Verbosity;
use crate::status::{Signal, shell_status};
use crate::terminal;
use anyhow::{Context, Result};
use heapward_wire::rerun::PLAN_FILE;
use indicatif::ProgressBar;
use job::length;
pub use job::{Ending, Finished, Halt, Job};
use rustix::event::Timespec;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::time::{Duration, Instant};
use tree::ProcessTree;

/// How often the limits are looked at.
const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
/// Without `--timeout`, a run has this much, and ten times what the first one took.
const LEAST_TIMEOUT: Duration = Duration::from_secs(5);
/// A slow job has this many times as long.
const SLOWDOWN: u32 = 4;
/// A run may write this much, and ten times what the first one wrote.
const LEAST_OUTPUT: u64 = 64 << 20;

/// Runs reuse a directory, so that their environments are the same.
struct Workspace {
    directory: RunDirectory,
    library: PathBuf,
}

struct Running {
    tag: u64,
    pid: u32,
    workspace: Workspace,
    feed: Option<Feed>,
    output: [File; 2],
    started: Instant,
    timeout: Option<Duration>,
    ending: Option<Ending>,
    signal: Option<Signal>,
}

pub struct Runner {
    pub program: Program,
    pub settings: Settings,
    /// Before the runs, so that their processes are gone when their directories go.
    tree: ProcessTree,
    running: Vec<Running>,
    idle: Vec<Workspace>,
    stdin: Stdin,
    /// The user's, and the one that follows from the first run.
    timeout: Option<Duration>,
    default_timeout: Option<Duration>,
    most_output: Option<u64>,
    progress: ProgressBar,
    pub runs: u64,
    pub halt: Option<Halt>,
}

impl Runner {
    pub fn new(program: Program, settings: Settings, timeout: Option<Duration>, verbosity: Verbosity) -> Result<Self> {
        let progress = match verbosity {
            Verbosity::Quiet => ProgressBar::hidden(),
            _ => terminal::progress_bar(Some(1), "heapward: {bar:24} {pos}/{len} runs, {elapsed}; {wide_msg}")?,
        };
        Ok(Self {
            program,
            settings,
            tree: ProcessTree::new().context("cannot watch over child processes")?,
            running: Vec::new(),
            idle: Vec::new(),
            stdin: Stdin::new()?,
            timeout,
            default_timeout: None,
            most_output: None,
            progress,
            runs: 0,
            halt: None,
        })
    }

    /// Says what the next runs are for, and how many more are foreseen.
    pub fn announce(&self, purpose: impl Into<String>, runs: usize) {
        self.progress.set_length(self.runs + runs as u64);
        self.progress.set_message(purpose.into());
    }

    pub fn busy(&self) -> usize {
        self.running.len()
    }

    pub fn run(&mut self, job: &Job) -> Result<Finished> {
        self.start(job)?;
        self.wait()
    }

    pub fn start(&mut self, job: &Job) -> Result<()> {
        let workspace = self.idle.pop().map_or_else(Workspace::new, Ok)?;
        workspace.reset(&job.plan).context("cannot prepare the directory for the records")?;
        let options = self.settings.with(&job.options).options(&workspace.directory.records)?;
        let mut command = self.program.command(&workspace.library, &options);
        let scratch = || tempfile::tempfile().context("cannot make a file for the command's output");
        let output = [scratch()?, scratch()?];
        let (stdin, feed) = self.stdin.open().context("cannot replay stdin")?;
        command.stdin(stdin).stdout(output[0].try_clone()?).stderr(output[1].try_clone()?);
        let pid = self.tree.spawn(command).map_err(|error| {
            let status = self.progress.suspend(|| self.program.failed_to_start(&error));
            *self.halt.insert(Halt::CannotStart(status))
        })?;
        self.running.push(Running {
            tag: job.tag,
            pid,
            workspace,
            feed,
            output,
            started: Instant::now(),
            timeout: self.timeout.or(self.default_timeout.map(|it| if job.is_slow { SLOWDOWN * it } else { it })),
            ending: None,
            signal: None,
        });
        Ok(())
    }

    /// Ends the runs that are under way.
    pub fn stop(&mut self) {
        self.tree.end_all();
        self.running.clear();
    }

    /// Waits for one of the runs that were started.
    pub fn wait(&mut self) -> Result<Finished> {
        loop {
            if let Some(signal) = self.tree.interruption() {
                return Err((*self.halt.insert(Halt::Signal(signal))).into());
            }
            while let Some((pid, status)) = self.tree.reap() {
                if let Some(run) = self.running.iter_mut().find(|run| run.pid == pid) {
                    run.ending = Some(Ending::Status(shell_status(status)));
                    run.signal = ExitStatus::from_raw(status).signal().map(Signal);
                }
            }
            for run in self.running.iter_mut().filter(|run| run.ending.is_none()) {
                let is_late = |&timeout: &Duration| run.started.elapsed() > timeout;
                let floods = self.most_output.is_some_and(|most| run.written() > most);
                run.ending = (run.timeout.filter(is_late).map(Ending::TimedOut)).or(floods.then_some(Ending::Flooded));
            }
            let mut endings = self.running.iter().enumerate();
            if let Some((index, ending)) = endings.find_map(|(index, run)| Some((index, run.ending?))) {
                let run = self.running.remove(index);
                return self.finish(run, ending);
            }
            let feeds = self.running.iter_mut().map(|run| &mut run.feed);
            self.stdin.pump(feeds.collect(), self.tree.descriptor(), &TICK)?;
            self.progress.tick();
        }
    }

    fn finish(&mut self, mut run: Running, ending: Ending) -> Result<Finished> {
        self.default_timeout.get_or_insert(LEAST_TIMEOUT + 10 * run.started.elapsed());
        self.most_output.get_or_insert(LEAST_OUTPUT + 10 * run.written());
        run.feed = None;
        let streams = match ending {
            Ending::Status(_) => launch::collect(&run.workspace.directory),
            _ => run.workspace.directory.read(),
        };
        self.tree.end_group(run.pid);
        if self.running.is_empty() {
            self.tree.end_all();
        }
        self.idle.push(run.workspace);
        self.runs += 1;
        self.progress.set_position(self.runs);
        Ok(Finished { tag: run.tag, pid: run.pid, ending, signal: run.signal, streams: streams?, output: run.output })
    }
}

impl Running {
    fn written(&self) -> u64 {
        self.output.iter().map(length).sum()
    }
}

impl Workspace {
    fn new() -> Result<Self> {
        let directory = RunDirectory::create()?;
        let library = directory.preload_path(library::find()?)?;
        Ok(Self { directory, library })
    }

    fn reset(&self, plan: &[u8]) -> io::Result<()> {
        for entry in fs::read_dir(&self.directory.records)? {
            fs::remove_file(entry?.path())?;
        }
        let file = File::create_new(self.directory.records.join(PLAN_FILE))?;
        // A child may have become another user.
        file.set_permissions(fs::Permissions::from_mode(0o644))?;
        file.write_all_at(plan, 0)
    }
}
