//! Whose findings count.

use super::build_tools::Build;
use crate::model::{Process, file_name, is_system};
use crate::records::{Execution, Records};
use heapward_wire::record::Entry;
use wildmatch::WildMatch;

#[derive(Clone, Default)]
pub struct Scope {
    /// Count what lies wholly in the system's code too.
    pub all: bool,
    pub only: Vec<WildMatch>,
    pub skip: Vec<WildMatch>,
    /// Valgrind's `--trace-children=no`.
    pub skips_exec: bool,
    /// Valgrind's `--child-silent-after-fork=yes`.
    pub skips_forks: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Relevance {
    Counts,
    /// Counts only where the user's own code is on a stack.
    System,
    /// A compiler or the like from outside the system directories. Its leaks do not count.
    BuildTool,
    Skipped,
}

pub fn is_users(path: &[u8]) -> bool {
    let path = String::from_utf8_lossy(path);
    let name = file_name(&path);
    // Code made at run time is mapped from files that are gone.
    path.starts_with('/') && !is_system(&path) && !name.starts_with("libheapward") && !path.starts_with("/memfd:")
}

pub fn ran_users_code(execution: &Execution) -> bool {
    is_users(execution.start.executable) || execution.modules.iter().any(|path| is_users(path))
}

pub fn touches_users_code(entry: &Entry, records: &Records) -> bool {
    let mut locations = entry.steps().flat_map(|step| step.stack.locations());
    locations.any(|at| records.modules.get(&at.module).is_some_and(|module| is_users(module.path)))
}

impl Scope {
    /// The relevance of each of `processes`, which start with those of `executions`.
    pub fn relevances(&self, executions: &[Execution], processes: &[Process]) -> Vec<Relevance> {
        let build = Build::of(processes).filter(|_| !self.all);
        let has_users_code =
            || executions.iter().any(ran_users_code) || processes.iter().any(|p| is_users(p.executable.as_bytes()));
        let hides_system = !self.all && (build.is_some() || has_users_code());
        let relevance = |(index, process): (usize, &Process)| {
            let execution = executions.get(index);
            let is_fork = execution.is_some_and(|execution| execution.start.forked);
            let is_first_program = index == 0 || (is_fork && process.command == processes[0].command);
            let matches = |globs: &[WildMatch]| globs.iter().any(|glob| names(process).any(|name| glob.matches(name)));
            if matches(&self.skip)
                || (!self.only.is_empty() && !matches(&self.only))
                || (self.skips_exec && !is_first_program)
                || (self.skips_forks && is_fork)
            {
                Relevance::Skipped
            } else if hides_system && self.only.is_empty() && is_system(&process.executable) {
                Relevance::System
            } else if self.only.is_empty() && build.as_ref().is_some_and(|build| build.is_tool(&process.executable)) {
                Relevance::BuildTool
            } else {
                Relevance::Counts
            }
        };
        processes.iter().enumerate().map(relevance).collect()
    }
}

/// Its path, each tail of its path down to the file's name, and the name it was called by.
fn names(process: &Process) -> impl Iterator<Item = &str> {
    let path = process.executable.as_str();
    let tails = path.match_indices('/').map(|(at, _)| &path[at + 1..]);
    tails.chain([path]).chain(process.command.split(' ').next())
}
