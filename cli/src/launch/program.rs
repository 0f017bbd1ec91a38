//! Runs a program with the library preloaded, and gathers what its processes recorded.

use super::child::{Child, HeldSignals};
use super::directory::RunDirectory;
use super::executable::{self, Obstacle};
use super::library;
use super::settings::{self, Settings};
use crate::records::{self, Records, Stream};
use crate::{proc, terminal};
use anyhow::Result;
use heapward_wire::options::VARIABLE;
use heapward_wire::record::Launch;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, io, thread};

/// How long children may outlive CMD and still be waited for. The rest are taken for daemons.
const GRACE: Duration = Duration::from_secs(1);
const CANNOT_EXECUTE: u8 = 126;
const NOT_FOUND: u8 = 127;

pub struct Program {
    pub words: Vec<OsString>,
    here: PathBuf,
    search: OsString,
}

pub struct Ran<'a, T> {
    /// An `Err` if the program could not be started.
    pub status: Result<u8, u8>,
    pub first: Option<Child<'a>>,
    pub streams: Vec<Stream>,
    pub kept: T,
}

impl Program {
    pub fn new(words: Vec<OsString>) -> Self {
        Self {
            words,
            here: env::current_dir().unwrap_or_default(),
            search: env::var_os("PATH").unwrap_or("/bin:/usr/bin".into()),
        }
    }

    pub fn command_line(&self) -> String {
        records::quoted(self.words.iter().map(|word| word.as_bytes()))
    }

    pub fn launch(&self) -> Launch<'_> {
        let path = self.words[0].as_bytes();
        Launch {
            path,
            directory: self.here.as_os_str().as_bytes(),
            search: (!path.contains(&b'/')).then_some(self.search.as_bytes()),
            replaces: true,
            keeps_environment: true,
        }
    }

    /// Why the library cannot work in it, if it cannot.
    pub fn obstacle(&self) -> Option<Obstacle> {
        executable::obstacle(&executable::binary(executable::target(&self.launch())?)?)
    }

    /// Says why it did not start, and returns the status that a shell would give.
    pub fn failed_to_start(&self, error: &io::Error) -> u8 {
        let is_missing = error.kind() == io::ErrorKind::NotFound;
        let why =
            if is_missing && self.launch().search.is_some() { "command not found".into() } else { error.to_string() };
        terminal::say(&format!("cannot run {}: {why}", self.words[0].display()));
        if is_missing { NOT_FOUND } else { CANNOT_EXECUTE }
    }

    pub fn command(&self, library: &Path, options: &str) -> Command {
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]);
        // The library would stop these from running at all.
        if !matches!(self.obstacle(), Some(Obstacle::Sanitizer | Obstacle::OtherLibc | Obstacle::Foreign)) {
            command.env("LD_PRELOAD", settings::preload(library));
            command.env(VARIABLE, options);
        }
        command
    }

    /// `keep` is given the directory of the records, just before it is removed.
    pub fn run<T>(&self, settings: &Settings, keep: impl FnOnce(&Path) -> T) -> Result<Ran<'_, T>> {
        self.run_beside(settings, |_| Ok(()), |(), records| keep(records))
    }

    /// `begin` is given that directory before the program starts, with our signals held.
    pub fn run_beside<S, T>(
        &self,
        settings: &Settings,
        begin: impl FnOnce(&Path) -> Result<S>,
        keep: impl FnOnce(S, &Path) -> T,
    ) -> Result<Ran<'_, T>> {
        let library = library::find()?;
        let signals = HeldSignals::new();
        let directory = RunDirectory::create()?;
        let library = directory.preload_path(library)?;
        let mut command = self.command(&library, &settings.options(&directory.records)?);
        let begun = begin(&directory.records)?;
        let exit = signals.run(&mut command);
        let streams = collect(&directory)?;
        let kept = keep(begun, &directory.records);
        drop(directory);
        drop(signals);

        let first = exit.as_ref().ok().map(|exit| Child {
            launch: self.launch(),
            pid: exit.pid,
            termination: exit.termination,
        });
        let status = exit.map(|exit| exit.status).map_err(|error| self.failed_to_start(&error));
        Ok(Ran { status, first, streams, kept })
    }
}

pub fn collect(directory: &RunDirectory) -> Result<Vec<Stream>> {
    let deadline = Instant::now() + GRACE;
    let wait_until = |is_done: &dyn Fn() -> bool| {
        while Instant::now() < deadline && !is_done() {
            thread::sleep(Duration::from_millis(5));
        }
    };
    loop {
        wait_until(&|| !directory.is_in_use());
        let streams = directory.read()?;
        // A process in the middle of `exec` has no file mapped.
        let records = Records::decode(&streams);
        let unfinished = records.executions.iter().filter(|execution| execution.scans.is_empty());
        let running: Vec<u32> =
            unfinished.map(|execution| execution.pid).filter(|&pid| proc::is_running(pid)).collect();
        let is_complete = running.is_empty() && directory.files().count() == streams.len();
        if is_complete || Instant::now() >= deadline {
            return Ok(streams);
        }
        wait_until(&|| !running.iter().any(|&pid| proc::is_running(pid)));
    }
}
