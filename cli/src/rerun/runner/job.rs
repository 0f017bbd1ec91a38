//! What goes into one run, and what comes of it.

use crate::records::Stream;
use crate::status::Signal;
use anyhow::{Context, Result};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;
use std::{fmt, io};

/// Why no more runs are made.
#[derive(Clone, Copy, Debug)]
pub enum Halt {
    Signal(i32),
    /// With the status that a shell would give.
    CannotStart(u8),
}

impl Halt {
    pub fn status(self) -> u8 {
        match self {
            Self::Signal(signal) => 128 + signal as u8,
            Self::CannotStart(status) => status,
        }
    }
}

impl fmt::Display for Halt {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Signal(_) => "the search was interrupted",
            Self::CannotStart(_) => "the command could no longer be started",
        })
    }
}

impl std::error::Error for Halt {}

#[derive(Default)]
pub struct Job {
    /// Comes back with the result.
    pub tag: u64,
    pub options: Vec<(&'static str, String)>,
    pub plan: Vec<u8>,
    /// Whether it runs code that is slower than the first run's, and has yet to be rewritten.
    pub is_slow: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    /// As a shell would give it.
    Status(u8),
    TimedOut(Duration),
    Flooded,
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Status(status @ 129..=192) => {
                write!(f, "status {status} (signal {})", status - 128)
            }
            Self::Status(status) => write!(f, "status {status}"),
            Self::TimedOut(after) => {
                write!(f, "hung, and was killed at the timeout of {after:.1?}")
            }
            Self::Flooded => f.write_str("hung while writing without end, and was killed"),
        }
    }
}

pub struct Finished {
    pub tag: u64,
    pub pid: u32,
    pub ending: Ending,
    /// What killed it, unless we did.
    pub signal: Option<Signal>,
    pub streams: Vec<Stream>,
    /// stdout and stderr.
    pub(super) output: [File; 2],
}

pub(super) fn length(file: &File) -> u64 {
    file.metadata().map_or(0, |file| file.len())
}

/// Up to `most` bytes from the end.
fn tail(file: &File, most: u64) -> io::Result<Vec<u8>> {
    let start = length(file).saturating_sub(most);
    let mut bytes = vec![0; (length(file) - start) as usize];
    file.read_exact_at(&mut bytes, start)?;
    Ok(bytes)
}

impl Finished {
    pub fn stdout(&self) -> Result<Vec<u8>> {
        tail(&self.output[0], u64::MAX).context("cannot read the command's output")
    }

    /// CMD's output is not shown, so this is all that explains a status of its own.
    pub fn failure_note(&self) -> Option<String> {
        let said = tail(&self.output[1], 200).unwrap_or_default();
        let said = String::from_utf8_lossy(&said);
        let last = said.trim_end().lines().last().map(|line| format!("; it last said: {line}"));
        matches!(self.ending, Ending::Status(1..))
            .then(|| format!("the first run ended with {}{}", self.ending, last.unwrap_or_default()))
    }
}
