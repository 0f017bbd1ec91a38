//! From records to a report: symbolize, set aside, suppress, merge.
//!
//! - [`suppress`]: suppression files, in Valgrind's and LeakSanitizer's syntax
//! - [`merge`]: where equal findings become one
//! - [`descriptors`]: those that a process left open
//! - [`processes`]: which processes were checked, and why the others were not
//! - [`build_tools`]: which programs only build the ones under test
//! - [`probes`]: which modules had probes
//! - [`scope`]: whose findings count
//! - [`policy`]: what the flags say about all this
//! - [`triage`]: turns records into findings, and sorts them by whether they fail the run

mod build_tools;
mod descriptors;
pub mod merge;
mod policy;
mod probes;
mod processes;
mod scope;
pub mod suppress;
mod triage;

use crate::launch::Child;
use crate::model::{Report, SetAside};
use crate::records::Records;
use heapward_wire::describe::Kind;
pub use policy::Policy;
pub use processes::Inspector;
pub use scope::{Relevance, Scope, is_users, ran_users_code};
use std::collections::BTreeMap;
pub use triage::{Analysis, TOLERATED, Triage};

pub fn analyse<'a>(records: &Records<'a>, first: Option<Child<'a>>, policy: &mut Policy) -> Analysis {
    let mut processes = processes::all(&records.executions, first);
    let relevances = policy.scope.relevances(&records.executions, &processes);
    let has_only = !policy.scope.only.is_empty();

    let mut triage = Triage::new(&records.modules, policy);
    let mut set_aside = BTreeMap::new();
    for ((execution, &relevance), process) in records.executions.iter().zip(&relevances).zip(&mut processes) {
        let (counted, aside): (Vec<_>, Vec<_>) = execution.entries.iter().partition(|(entry, _)| match relevance {
            Relevance::Counts => true,
            Relevance::System => scope::touches_users_code(entry, records),
            Relevance::BuildTool => entry.kind() != Kind::Leak,
            Relevance::Skipped => false,
        });
        for (entry, _) in aside.into_iter().filter(|(entry, _)| entry.problem.fails_the_run()) {
            *set_aside.entry((execution.executable(), entry.kind(), relevance != Relevance::Skipped)).or_default() += 1;
        }
        let failures = triage.failures;
        triage.add_execution(execution, &counted, |_, _, _| true);
        if execution.died_of_error && triage.failures != failures {
            processes::mark_crashed(process);
        }
    }

    let mut report = Report::new();
    report.notes = records.notices.clone();
    let is_counted = |(_, relevance): &(_, &Relevance)| **relevance != Relevance::Skipped;
    probes::add_to(&mut report, records.executions.iter().zip(&relevances).filter(is_counted).map(|pair| pair.0));
    for (index, (mut process, relevance)) in processes.into_iter().zip(relevances).enumerate() {
        let execution = records.executions.get(index);
        process.set_aside = match relevance {
            Relevance::Counts => false,
            Relevance::System => !execution.is_some_and(scope::ran_users_code),
            Relevance::BuildTool => execution.is_none_or(|it| it.entries.iter().all(|it| it.0.kind() == Kind::Leak)),
            Relevance::Skipped => true,
        };
        if !process.set_aside {
            process.descriptors = execution.and_then(|execution| descriptors::of(execution, &mut triage.symbols));
        }
        // The moment between `fork` and `exec` is not worth a line.
        if !(process.replaced
            && process.checked
            && execution.is_some_and(|execution| execution.start.forked && execution.entries.is_empty()))
        {
            report.processes.push(process);
        }
    }
    let summarize = |((executable, kind, system), findings)| SetAside { executable, kind, findings, system };
    report.set_aside = set_aside.into_iter().map(summarize).collect();
    if has_only && report.processes.iter().all(|process| process.set_aside) {
        report.notes.insert("--only matches no program of this run".into());
    }
    triage.finish(report)
}
