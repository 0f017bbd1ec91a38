//! From records to a report: symbolize, set aside, suppress, merge.
//!
//! - [`suppress`]: suppression files, in Valgrind's and LeakSanitizer's syntax
//! - [`merge`]: where equal findings become one
//! - [`processes`]: which processes were checked, and why the others were not
//! - [`scope`]: whose findings count
//! - [`policy`]: what the flags say about all this
//! - [`triage`]: turns records into findings, and sorts them by whether they fail the run

pub mod merge;
mod policy;
mod processes;
mod scope;
pub mod suppress;
mod triage;

use crate::launch::Child;
use crate::model::{Report, SetAside};
use crate::records::Records;
pub use policy::Policy;
pub use processes::Inspector;
pub use scope::{Scope, Standing, is_users, ran_users_code};
use std::collections::BTreeMap;
pub use triage::{Analysis, Judge, TOLERATED};

pub fn analyse<'a>(records: &Records<'a>, first: Option<Child<'a>>, policy: &mut Policy) -> Analysis {
    let mut processes = processes::all(&records.lives, first);
    let standings = policy.scope.standings(&records.lives, &processes);
    let has_only = !policy.scope.only.is_empty();

    let mut judge = Judge::new(&records.modules, policy);
    let mut set_aside = BTreeMap::new();
    for ((life, &standing), process) in records.lives.iter().zip(&standings).zip(&mut processes) {
        let (counted, aside): (Vec<_>, Vec<_>) = life.entries.iter().partition(|(entry, _)| match standing {
            Standing::Counts => true,
            Standing::System => scope::touches_users_code(entry, records),
            Standing::Skipped => false,
        });
        for (entry, _) in aside.into_iter().filter(|(entry, _)| entry.problem.fails_the_run()) {
            *set_aside.entry((life.executable(), entry.kind(), standing == Standing::System)).or_default() += 1;
        }
        let failures = judge.failures;
        judge.life(life, &counted, |_, _, _| true);
        if life.died_of_error && judge.failures != failures {
            processes::settle_crash(process);
        }
    }

    let mut report = Report::new();
    report.notes = records.notices.clone();
    for (index, (mut process, standing)) in processes.into_iter().zip(standings).enumerate() {
        let life = records.lives.get(index);
        process.set_aside = match standing {
            Standing::Counts => false,
            Standing::System => !life.is_some_and(scope::ran_users_code),
            Standing::Skipped => true,
        };
        // The moment between `fork` and `exec` is not worth a line.
        if !(process.replaced
            && process.checked
            && life.is_some_and(|life| life.start.forked && life.entries.is_empty()))
        {
            report.processes.push(process);
        }
    }
    let summarize = |((executable, kind, system), findings)| SetAside { executable, kind, findings, system };
    report.set_aside = set_aside.into_iter().map(summarize).collect();
    if has_only && report.processes.iter().all(|process| process.set_aside) {
        report.notes.insert("--only matches no program of this run".into());
    }
    judge.finish(report)
}
