//! Turns recorded entries into findings, and sorts them by whether they fail the run.

use super::merge::Merged;
use super::policy::Policy;
use super::suppress::{self, Suppressions};
use crate::model::{Access, Amount, Finding, Report, Role, hex};
use crate::records::Execution;
use crate::symbols::Symbols;
use heapward_wire::describe::Kind;
use heapward_wire::finding::{self, LeakClass, Problem, ScanCause};
use heapward_wire::record::{Entry, Module};
use heapward_wire::text::Count;
use std::collections::{BTreeSet, HashMap};

pub const TOLERATED: &str = "a Valgrind flag";

pub struct Analysis {
    pub report: Report,
    /// Entries that would silence the report's findings, if they were asked for.
    pub generated: BTreeSet<String>,
}

pub struct Triage<'a> {
    policy: &'a mut Policy,
    pub symbols: Symbols<'a>,
    /// Findings, possible leaks, reachable blocks, and what was suppressed.
    lists: [Merged; 4],
    /// How many findings have failed the run, before merging.
    pub(super) failures: usize,
    generated: BTreeSet<String>,
    notes: BTreeSet<String>,
}

impl<'a> Triage<'a> {
    pub fn new(modules: &'a HashMap<u32, Module<'a>>, policy: &'a mut Policy) -> Self {
        let mut symbols = Symbols::new(modules, &policy.debug_directories);
        symbols.open = std::mem::take(&mut policy.open_modules);
        symbols.finds_details = !policy.suppressions.is_empty();
        Self {
            symbols,
            policy,
            lists: Default::default(),
            failures: 0,
            generated: BTreeSet::new(),
            notes: BTreeSet::new(),
        }
    }

    pub fn finish(self, mut report: Report) -> Analysis {
        [report.findings, report.possible, report.reachable, report.suppressed] = self.lists.map(Merged::finish);
        report.suppressions = self.policy.suppressions.uses();
        report.notes.extend(&self.notes | &self.symbols.notes);
        Analysis { report, generated: self.generated }
    }

    /// Takes a finding that no process recorded.
    pub fn submit(&mut self, mut finding: Finding) {
        finding.suppressed_by = self.policy.suppressions.find(&finding);
        self.classify(finding);
    }

    /// `amend` sees each finding before the suppressions do, and says whether to keep it.
    pub fn add_execution(
        &mut self,
        execution: &Execution,
        entries: &[(Entry, u64)],
        mut amend: impl FnMut(&mut Finding, &Entry, &mut Symbols) -> bool,
    ) {
        if entries.is_empty() {
            return;
        }
        let mut own = Suppressions::default();
        if let Err(error) = own.add("__lsan_default_suppressions", &String::from_utf8_lossy(execution.suppressions)) {
            self.notes.insert(format!("{error:#}"));
        }
        let command = execution.command_line();
        let mut findings = Vec::new();
        let mut suppressed_heads = HashMap::new();
        for (entry, count) in entries {
            let mut finding = self.describe(entry, *count, execution);
            finding.commands.insert(command.clone());
            if !amend(&mut finding, entry, &mut self.symbols) {
                continue;
            }
            finding.suppressed_by = self.policy.suppressions.find(&finding).or_else(|| own.find(&finding));
            if let (Some(name), Some(stack)) = (&finding.suppressed_by, entry.allocated)
                && matches!(finding.class, Some(LeakClass::Direct | LeakClass::CycleHead))
            {
                suppressed_heads.insert(stack.packed, name.clone());
            }
            findings.push((finding, entry.held_by));
        }
        for (mut finding, holder) in findings {
            let of_holder = holder.and_then(|holder| suppressed_heads.get(holder.packed));
            finding.suppressed_by = finding.suppressed_by.or(of_holder.cloned());
            self.classify(finding);
        }
    }

    fn classify(&mut self, mut finding: Finding) {
        let policy = &self.policy;
        if finding.class.is_some_and(|class| policy.tolerated_leaks.contains(&class))
            || (policy.tolerates_uninitialized && finding.kind == Kind::UninitializedUse)
        {
            finding.suppressed_by.get_or_insert(TOLERATED.into());
        }
        let [findings, possible, reachable, suppressed] = &mut self.lists;
        if finding.suppressed_by.is_some() {
            suppressed.add(finding);
        } else if finding.class == Some(LeakClass::Possible) && !policy.fails_on_possible {
            possible.add(finding);
        } else if finding.class == Some(LeakClass::Reachable) && !policy.fails_on_reachable {
            reachable.add(finding);
        } else {
            if policy.generates_suppressions {
                self.generated.insert(suppress::generate(&finding));
            }
            self.failures += 1;
            findings.add(finding);
        }
    }

    fn describe(&mut self, entry: &Entry, count: u64, execution: &Execution) -> Finding {
        let mut finding = Finding {
            count,
            size: entry.block.map(|block| block.size as u64),
            offset: entry.offset(),
            variable: entry.variable.and_then(|location| self.symbols.variable(location)),
            hint: entry.hint().map(String::from),
            ..Finding::new(entry.kind(), entry.to_string())
        };
        for step in entry.steps() {
            finding.stacks.insert(step.role, self.symbols.stack(step.stack));
            finding.calls.extend(step.call.map(|call| (step.role, call.into())));
            finding.threads.extend((step.stack.thread != 0).then_some((step.role, step.stack.thread)));
        }
        let access = |writes, len: usize| Some(Access { writes, bytes: len as u64 });
        match entry.problem {
            Problem::Leak { class, bytes, blocks } => {
                (finding.count, finding.size) = (0, None);
                (finding.class, finding.lost) = (Some(class), Some(Amount { bytes, blocks }));
                finding.stacks.entry(Role::Allocated).or_default();
                finding.hint = leak_hint(class, execution);
            }
            Problem::Damage { len, bytes, .. } => {
                finding.access = access(true, len);
                finding.damaged = Some(hex(bytes));
            }
            Problem::BadAccess { access: how, len, .. } => finding.access = access(how == finding::Access::Write, len),
            Problem::StackOverrun { len, .. } | Problem::Overlap { len, .. } => finding.access = access(true, len),
            _ => {}
        }
        finding
    }
}

fn leak_hint(class: LeakClass, execution: &Execution) -> Option<String> {
    let scan = execution.scans.last().filter(|_| !matches!(class, LeakClass::Indirect | LeakClass::Reachable))?;
    match scan.cause {
        ScanCause::Exit | ScanCause::ImmediateExit => {
            Some("the process left without returning from main, so its callers never got to free what they held".into())
        }
        _ if scan.silent_threads != 0 => {
            let threads = Count(scan.silent_threads.into(), "thread");
            Some(format!("the registers of {threads} could not be read, and may hold a pointer"))
        }
        _ => None,
    }
}
