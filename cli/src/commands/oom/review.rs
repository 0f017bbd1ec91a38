//! Turns a run with a failed allocation into findings.

use super::baseline::Baseline;
use super::reproduce::Reproducer;
use crate::analysis::{Scope, Triage};
use crate::model::{Finding, Process, Report, Role, Undecided};
use crate::records::Records;
use crate::rerun::runner::{Ending, Finished};
use crate::rerun::sites::{self, KnownSite, SiteTable};
use crate::symbols::Symbols;
use heapward_wire::describe::Kind;
use heapward_wire::finding::Problem;
use heapward_wire::record::Entry;
use heapward_wire::rerun::Occasion;

pub fn was_injected(records: &Records) -> bool {
    let mut visits = records.executions.iter().flat_map(|execution| &execution.visits);
    visits.any(|visit| matches!(visit.occasion, Occasion::Failed(_)))
}

pub struct Review<'a> {
    pub triage: Triage<'a>,
    pub site_table: &'a SiteTable,
    pub baseline: &'a Baseline<'a>,
    pub scope: &'a Scope,
    pub reproducer: Reproducer,
    pub depth: usize,
    pub report: Report,
}

impl Review<'_> {
    pub fn run(&mut self, run: &Finished, crash: Option<&str>) {
        let (records, known) = (Records::decode(&run.streams), &self.site_table.sites[&run.tag]);
        match (was_injected(&records), run.ending) {
            (true, Ending::Status(_)) => {}
            (true, ending) => self.undecided(known, run, "hung", format!("it {ending}")),
            (false, Ending::Status(_)) => {
                return self.undecided(known, run, "not-reached", "it never came there, unlike the first run".into());
            }
            (false, ending) => {
                return self.undecided(known, run, "not-reached", format!("it {ending}, before it came there"));
            }
        }
        let (baseline, depth, line) = (self.baseline, self.depth, self.reproducer.line(run.tag));
        let blame = |finding: &mut Finding, symbols: &mut Symbols| {
            known.attach(finding, Role::Failed, symbols);
            finding.reproduce = Some(line.clone());
        };
        for (execution, origin) in sites::executions(&records, self.scope) {
            let is_new = |entry: &Entry| baseline.is_new(entry, execution, &records);
            let mut entries = self.site_table.select((execution, &origin), &mut self.report, is_new);
            // A system library that trips over its own failed call is not the user's to fix.
            let is_systems = |(entry, _): &mut (Entry, u64)| {
                let stack = entry.detected.or(entry.held_by).or(entry.allocated);
                !self.scope.all && stack.is_some_and(|stack| self.site_table.share_a_system_call(stack, known.stack()))
            };
            for (entry, _) in entries.extract_if(.., is_systems) {
                origin.set_aside(entry.kind(), &mut self.report);
            }
            self.triage.add_execution(execution, &entries, |finding, entry, symbols| {
                blame(finding, symbols);
                // A leak's hint blames `exit`, which `is_excused` has ruled out.
                finding.hint.take_if(|_| finding.kind == Kind::Leak);
                finding.kind != Kind::Leak
                    || !baseline.is_excused(entry, execution, &finding.stacks[&Role::Failed], depth, symbols)
            });
        }
        let mut entries = records.executions.iter().flat_map(|execution| &execution.entries);
        let is_explained = entries.any(|(entry, _)| matches!(entry.problem, Problem::BadAccess { .. }));
        if let Some(signal) = crash.filter(|_| !is_explained) {
            let mut finding =
                Finding::new(Kind::BadPointer, format!("the program is killed by {signal} after an allocation fails"));
            blame(&mut finding, &mut self.triage.symbols);
            finding.commands.insert(known.origin.command.clone());
            self.triage.submit(finding);
        }
    }

    /// It is also listed as a process that was not checked, which every format can show.
    fn undecided(&mut self, known: &KnownSite, run: &Finished, outcome: &str, why: String) {
        let (failed, reproduce) = (self.triage.symbols.stack(known.stack()), self.reproducer.line(run.tag));
        let (call, place) = (known.site.function.name(), sites::place(&failed));
        self.report.processes.push(Process {
            pid: run.pid,
            executable: known.origin.executable.clone(),
            command: known.origin.command.clone(),
            reason: Some(format!("with {call} set to fail at {place}, {why}. Reproduce: {reproduce}")),
            ..Process::default()
        });
        let undecided = Undecided { outcome: outcome.into(), failed, reproduce };
        self.report.reruns.get_or_insert_default().undecided.push(undecided);
    }
}
