//! Which processes of a run were checked, and why the others were not.

use crate::launch::executable::{self, Obstacle};
use crate::launch::{Child, Termination};
use crate::model::{Amount, Process};
use crate::proc::is_running;
use crate::records::Execution;
use heapward_wire::finding::Unchecked;
use heapward_wire::record::Launch;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

const NO_SCAN: &str = "it ended without a leak scan";
const KEPT: &str = "errors until then were kept";
const RAW_EXIT: &str = "it exited by a raw system call, so it had no leak scan and no final canary check";
const NO_FILE: &str = "it did not load the library, or could not make its record file";

fn reason(execution: &Execution, replaced: bool) -> Option<String> {
    // A `malloc` in front of ours may be a wrapper that calls ours.
    let used_our_heap = !execution.entries.is_empty() || execution.scans.iter().any(|scan| scan.reachable_blocks != 0);
    let reason = match (&execution.read_error, execution.unchecked) {
        (Some(read_error), _) => read_error,
        (_, Some(why)) => why.reason(),
        _ if !used_our_heap && execution.malloc_owner.is_some_and(executable::has_allocator) => {
            Unchecked::OwnAllocator.reason()
        }
        _ if replaced || !execution.start.scans || !execution.scans.is_empty() => return None,
        _ if is_running(execution.pid) => "it is still running, so it has had no leak scan",
        _ => return Some(format!("{NO_SCAN}; {KEPT}")),
    };
    Some(reason.into())
}

/// Says why the command's own child had no scan, where its way of ending tells.
fn explain_ending(process: &mut Process, execution: &Execution, termination: Termination) {
    let Some(reason) = process.reason.as_mut().filter(|why| why.starts_with(NO_SCAN)) else { return };
    match termination {
        Termination::Killed(signal) => {
            *reason = format!("{NO_SCAN}, killed by {signal}; {KEPT}");
            process.signal = Some(signal.to_string());
        }
        // After a call of `exec`, the status may be that of a program which we know nothing of.
        Termination::Exited if !execution.calls_exec() => {
            (*reason, process.raw_exit) = (format!("{RAW_EXIT}; {KEPT}"), true)
        }
        _ => {}
    }
}

/// A process that died of an error, and fails the run, has its verdict without a leak scan.
pub fn mark_crashed(process: &mut Process) {
    if process.reason.take_if(|why| why.starts_with(NO_SCAN)).is_some() {
        (process.checked, process.crashed) = (true, true);
    }
}

/// One for each execution, in their order, and then those that never loaded the library.
pub fn all<'a>(executions: &[Execution<'a>], first: Option<Child<'a>>) -> Vec<Process> {
    let mut inspector = Inspector::default();
    let (mut processes, mut unloaded) =
        (inspector.with_library(executions), inspector.without_library(executions, first));
    if let Some(child) = first
        && let Some(last) = executions.iter().rposition(|execution| execution.pid == child.pid)
    {
        explain_ending(&mut processes[last], &executions[last], child.termination);
    }
    // A program whose file stayed empty is on both lists, and only its launch tells its name.
    for nameless in processes.iter_mut().filter(|process| process.executable.is_empty()) {
        let find = |pid| unloaded.iter().position(|it| it.pid == pid && it.reason.as_deref() == Some(NO_FILE));
        if let Some(index) = find(nameless.pid).or_else(|| find(0)) {
            nameless.executable = unloaded.remove(index).executable;
        }
    }
    processes.extend(unloaded);
    processes
}

/// Looks at each file once.
#[derive(Default)]
pub struct Inspector {
    binaries: HashMap<PathBuf, Option<PathBuf>>,
    obstacles: HashMap<PathBuf, Option<Obstacle>>,
}

impl Inspector {
    fn obstacle(&mut self, binary: &Path) -> Option<Obstacle> {
        *self.obstacles.entry(binary.into()).or_insert_with(|| executable::obstacle(binary))
    }

    /// One for each execution, in their order.
    pub fn with_library(&mut self, executions: &[Execution]) -> Vec<Process> {
        let mut next_is_exec = HashMap::new();
        let backwards = executions.iter().rev().map(|execution| {
            let has_successor = next_is_exec.insert(execution.pid, !execution.start.forked) == Some(true);
            let calls_exec = |&(launch, pid): &(Launch, u32)| {
                launch.replaces && pid == execution.pid && executable::target(&launch).is_some()
            };
            let replaced = execution.scans.is_empty() && (has_successor || execution.launches.iter().any(calls_exec));
            let reason = reason(execution, replaced);
            Process {
                pid: execution.pid,
                executable: execution.executable(),
                checked: reason.is_none(),
                reason,
                command: execution.command_line(),
                replaced,
                reachable: execution
                    .scans
                    .last()
                    .map(|scan| Amount { bytes: scan.reachable_bytes, blocks: scan.reachable_blocks }),
                ..Process::default()
            }
        });
        let mut processes: Vec<_> = backwards.collect();
        processes.reverse();
        processes
    }

    /// The programs that were started, but never loaded the library.
    pub fn without_library<'a>(&mut self, executions: &[Execution<'a>], first: Option<Child<'a>>) -> Vec<Process> {
        // By process id, and again under 0, which stands for the unknown id of a child of `posix_spawn`.
        let mut started = HashMap::<u32, HashSet<&Path>>::new();
        for execution in executions.iter().filter(|execution| !execution.start.forked) {
            for pid in [execution.pid, 0] {
                started.entry(pid).or_default().insert(executable::path(execution.start.executable));
            }
        }
        let first = first.map(|child| (child.launch, child.pid));
        let launches = first.iter().chain(executions.iter().flat_map(|execution| &execution.launches));
        let absent = launches.filter_map(|(launch, pid)| {
            let file = executable::target(launch)?;
            let binary =
                self.binaries.entry(file.clone()).or_insert_with(|| executable::binary(file.clone())).clone()?;
            let pid = if launch.replaces { *pid } else { 0 };
            // Without /proc, a process knows itself only by the path that it was started with.
            let is_it = |path: &&Path| *path == binary || executable::path(launch.directory).join(path) == file;
            if launch.keeps_environment && started.get(&pid).is_some_and(|paths| paths.iter().any(is_it)) {
                return None;
            }
            let reason = match self.obstacle(&binary) {
                Some(obstacle) => obstacle.reason(),
                None if launch.keeps_environment => NO_FILE,
                None => "LD_PRELOAD or HEAPWARD_OPTIONS was taken out of its environment",
            };
            Some(Process {
                pid,
                executable: binary.display().to_string(),
                reason: Some(reason.into()),
                ..Process::default()
            })
        });
        absent.collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use heapward_wire::record::Start;

    fn execution(pid: u32, executable: &[u8]) -> Execution<'_> {
        Execution::new(pid, Start { time: 0, executable, arguments: b"", forked: false, scans: false })
    }

    fn listed(executions: &[Execution], pid: u32) -> Vec<(u32, bool)> {
        let launch =
            Launch { path: b"./true", directory: b"/bin", search: None, replaces: true, keeps_environment: true };
        all(executions, Some(Child { launch, pid, termination: Termination::Exited }))
            .iter()
            .map(|process| (process.pid, process.checked))
            .collect()
    }

    #[test]
    fn a_process_without_proc_is_listed_once() {
        assert_eq!(listed(&[execution(41, b"./true")], 41), [(41, true)]);
    }

    #[test]
    fn one_checked_run_of_a_program_does_not_vouch_for_another() {
        let binary = std::fs::canonicalize("/bin/true").unwrap();
        let executions = [execution(41, binary.as_os_str().as_encoded_bytes())];
        assert_eq!(listed(&executions, 41), [(41, true)]);
        assert_eq!(listed(&executions, 42), [(41, true), (42, false)]);
    }
}
