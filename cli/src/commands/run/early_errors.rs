//! Prints the errors of a long run while it goes on. It may hang, or be a server that is never stopped.

use crate::analysis::{self, Policy, merge};
use crate::model::{Finding, Report};
use crate::records::{Records, Stream};
use crate::{input, proc};
use heapward_wire::describe::Kind;
use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

/// A shorter run has all of its report at the end.
const SHORT_RUN: Duration = Duration::from_millis(1500);
const PAUSE: Duration = Duration::from_millis(700);
/// The rest wait for the report, which says how many it leaves out.
const MOST_PRINTED: usize = 100;

#[derive(Default)]
pub struct Printed {
    keys: HashSet<u64>,
}

impl Printed {
    pub fn mark(&self, report: &mut Report) {
        if !self.keys.is_empty() {
            report
                .findings
                .iter_mut()
                .for_each(|finding| finding.is_printed = self.keys.contains(&merge::key(finding)));
        }
    }
}

#[derive(Default)]
struct RecordFiles {
    streams: Vec<Stream>,
    /// Each file's place among those, or `None` once its process has ended.
    places: HashMap<PathBuf, Option<usize>>,
}

impl RecordFiles {
    fn refresh(&mut self, directory: &Path) {
        for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
            let pid = entry.file_name().to_str().and_then(|name| name.split('-').next()?.parse().ok());
            let place = self.places.get(&entry.path()).copied().unwrap_or(Some(self.streams.len()));
            let (Some(pid), Some(place)) = (pid, place) else { continue };
            let is_running = proc::is_running(pid);
            let Some(file) = input::open_regular(&entry.path(), libc::O_NOFOLLOW) else { continue };
            match (self.streams.get_mut(place), Stream::read(file, pid)) {
                (Some(old), new) => *old = new,
                (None, new) => self.streams.push(new),
            }
            self.places.insert(entry.path(), is_running.then_some(place));
        }
    }
}

/// `run` sends the directory of the records, and hangs up when the run is over. `print` says whether it did.
pub fn watch(run: &Receiver<PathBuf>, policy: &mut Policy, mut print: impl FnMut(&Finding) -> bool) -> Printed {
    let (mut printed, mut files, mut seen) = (Printed::default(), RecordFiles::default(), 0);
    let Ok(directory) = run.recv() else { return printed };
    let mut pause = SHORT_RUN;
    while printed.keys.len() < MOST_PRINTED && run.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        pause = PAUSE;
        files.refresh(&directory);
        let mut records = Records::decode(&files.streams);
        for execution in &mut records.executions {
            execution.entries.retain(|(entry, _)| entry.kind() != Kind::Leak);
        }
        let errors = records.executions.iter().map(|execution| execution.entries.len()).sum();
        if std::mem::replace(&mut seen, errors) == errors {
            continue;
        }
        // An analysis uses them up.
        let suppressions = policy.suppressions.clone();
        let report = analysis::analyse(&records, None, policy).report;
        policy.suppressions = suppressions;
        for finding in report.findings.iter().take(MOST_PRINTED) {
            if !printed.keys.contains(&merge::key(finding)) && print(finding) {
                printed.keys.insert(merge::key(finding));
            }
        }
    }
    printed
}
