//! Runs a process to its end, or to a deadline.

use std::ffi::OsStr;
use std::fmt;
use std::fs::{self, OpenOptions};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

/// Only there to turn a hang into a failure, so it is generous enough for a loaded machine.
const DEADLINE: Duration = Duration::from_secs(180);

/// A command that does not inherit the variables that would change what is tested.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for name in ["LD_PRELOAD", "LD_LIBRARY_PATH", "HEAPWARD_OPTIONS", "VALGRIND_OPTS", "CLICOLOR_FORCE", "NO_COLOR"] {
        command.env_remove(name);
    }
    command
}

#[derive(Debug)]
pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        for (name, text) in [("stdout", &self.stdout), ("stderr", &self.stderr)] {
            if !text.is_empty() {
                write!(f, "\n--- {name}\n{:.6000}", text.trim_end())?;
            }
        }
        Ok(())
    }
}

/// Both methods panic if the command cannot start or does not end.
pub trait Run {
    fn run_with_input(&mut self, input: &[u8]) -> Outcome;

    fn run(&mut self) -> Outcome {
        self.run_with_input(b"")
    }
}

impl Run for Command {
    fn run_with_input(&mut self, input: &[u8]) -> Outcome {
        // Files, because a daemon left behind would keep a pipe open.
        let streams = tempfile::tempdir().expect("cannot make a temporary directory");
        let path = |name| streams.path().join(name);
        let open = |name| {
            let mut options = OpenOptions::new();
            let file = options.read(true).append(true).create(true).open(path(name));
            file.expect("cannot open a temporary file")
        };
        let text = |name| {
            let bytes = fs::read(path(name)).expect("cannot read the output");
            String::from_utf8_lossy(&bytes).into_owned()
        };
        fs::write(path("stdin"), input).expect("cannot write the input");

        self.stdin(open("stdin")).stdout(open("stdout")).stderr(open("stderr"));
        let (status, in_time) = wait_for(self);
        let outcome = Outcome { status, stdout: text("stdout"), stderr: text("stderr") };
        assert!(in_time, "{self:?} hung for {DEADLINE:?}\n{outcome}");
        outcome
    }
}

/// Also tells whether the command ended by itself.
fn wait_for(command: &mut Command) -> (ExitStatus, bool) {
    let spawned = command.process_group(0).spawn();
    let mut child = spawned.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let group = child.id() as libc::pid_t;
    let (ended, end) = mpsc::channel::<()>();
    let watchdog = thread::spawn(move || {
        let in_time = end.recv_timeout(DEADLINE) != Err(mpsc::RecvTimeoutError::Timeout);
        if !in_time {
            // SAFETY: takes no pointer; the group is the one made for the child above.
            unsafe { libc::killpg(group, libc::SIGKILL) };
        }
        in_time
    });
    let status = child.wait().expect("cannot wait for the child");
    drop(ended);
    (status, watchdog.join().expect("the watchdog panicked"))
}
