//! From records to a report: symbolize, set aside, suppress, merge.

mod ending;
mod judge;
mod names;
mod processes;
pub mod programs;
mod scope;
mod stream;
mod symbols;

use crate::model::{Report, SetAside};
use crate::suppress::Suppressions;
pub use ending::{Child, Signal, Termination};
use heapward_wire::finding::LeakClass;
pub use judge::{Judge, TOLERATED};
pub use names::original;
pub use processes::{Inspector, is_running};
pub use scope::{Scope, Standing, is_users, ran_users_code};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
pub use stream::{Life, Records, Stream, quoted};
pub use symbols::{KeptModules, Symbols};

#[derive(Default)]
pub struct Policy {
    pub scope: Scope,
    pub suppressions: Suppressions,
    pub debug_directories: Vec<PathBuf>,
    pub kept_modules: KeptModules,
    /// Classes of leak that a Valgrind flag has said are no errors.
    pub tolerated_leaks: Vec<LeakClass>,
    pub tolerates_uninitialized: bool,
    pub fails_on_possible: bool,
    pub generates_suppressions: bool,
}

pub struct Analysis {
    pub report: Report,
    /// Entries that would silence the report's findings, if they were asked for.
    pub generated: BTreeSet<String>,
}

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
