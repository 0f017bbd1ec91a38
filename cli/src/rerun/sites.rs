//! What the runs have shown: their allocation sites, their modules, and whose findings count.

use crate::analysis::{self, Inspector, Relevance, Scope};
use crate::model::{Finding, Frame, Report, Role, SetAside, file_name};
use crate::records::{Execution, Records};
use crate::symbols::Symbols;
use heapward_wire::describe::Kind;
use heapward_wire::finding::Problem;
use heapward_wire::record::{Entry, Location, Module, PackedStack};
use heapward_wire::rerun::{Occasion, Site};
use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

/// Errors that agree in this many frames are taken for one bug.
const ERROR_FRAMES: usize = 4;

/// The process in which something happened.
pub struct Origin {
    pub executable: String,
    pub command: String,
    pub relevance: Relevance,
}

pub struct KnownSite {
    pub site: Site,
    packed: Vec<u8>,
    pub origin: Rc<Origin>,
    /// Whether any frame is outside the system's code.
    pub is_users: bool,
}

#[derive(Default)]
pub struct SiteTable {
    /// Those in whose blocks the program has declared bytes to be defined.
    pub declared: HashSet<u64>,
    pub modules: HashMap<u32, Module<'static>>,
    pub sites: HashMap<u64, KnownSite>,
}

impl Origin {
    pub fn counts(&self, is_users: bool) -> bool {
        matches!(self.relevance, Relevance::Counts | Relevance::BuildTool)
            || (self.relevance == Relevance::System && is_users)
    }

    pub fn set_aside(&self, kind: Kind, report: &mut Report) {
        let mut lines = report.set_aside.iter_mut();
        match lines.find(|line| line.kind == kind && line.executable == self.executable) {
            Some(line) => line.findings += 1,
            None => report.set_aside.push(SetAside {
                executable: self.executable.clone(),
                kind,
                findings: 1,
                system: self.relevance != Relevance::Skipped,
            }),
        }
    }
}

impl KnownSite {
    pub fn stack(&self) -> PackedStack<'_> {
        PackedStack { thread: 0, packed: &self.packed }
    }

    pub fn attach(&self, finding: &mut Finding, role: Role, symbols: &mut Symbols) {
        finding.stacks.insert(role, symbols.stack(self.stack()));
        finding.calls.insert(role, self.site.function.name().into());
    }
}

/// Each execution of a run, with its origin.
pub fn executions<'r, 'a>(
    records: &'r Records<'a>,
    scope: &Scope,
) -> impl Iterator<Item = (&'r Execution<'a>, Rc<Origin>)> + use<'r, 'a> {
    let processes = Inspector::default().with_library(&records.executions);
    let relevances = scope.relevances(&records.executions, &processes);
    let origins = processes.into_iter().zip(relevances).map(|(process, relevance)| {
        Rc::new(Origin { executable: process.executable, command: process.command, relevance })
    });
    records.executions.iter().zip(origins)
}

impl SiteTable {
    /// Returns the sites of this run, in the order in which it reached them.
    pub fn add(&mut self, records: &Records, scope: &Scope) -> Vec<u64> {
        for (&key, module) in &records.modules {
            // There are few, and all are needed to the end.
            self.modules.entry(key).or_insert_with(|| Module {
                key,
                path: module.path.to_vec().leak(),
                build_id: module.build_id.to_vec().leak(),
                stamp: module.stamp,
            });
        }
        let (mut ids, mut seen) = (Vec::new(), HashSet::new());
        for (execution, origin) in executions(records, scope) {
            for visit in &execution.visits {
                if let Occasion::Declared(ids) = visit.occasion {
                    self.declared.extend(ids.into_iter().filter(|&id| id != 0));
                }
                let Occasion::Reached(site) = visit.occasion else {
                    continue;
                };
                ids.extend(seen.insert(site.id).then_some(site.id));
                let stays = |old: &KnownSite| old.origin.counts(old.is_users) || !origin.counts(old.is_users);
                if !self.sites.get(&site.id).is_some_and(stays) {
                    let known = KnownSite {
                        site,
                        packed: visit.stack.packed.into(),
                        origin: origin.clone(),
                        is_users: self.is_users(visit.stack),
                    };
                    self.sites.insert(site.id, known);
                }
            }
        }
        ids
    }

    pub fn is_users(&self, stack: PackedStack) -> bool {
        self.system_frames(stack) < stack.locations().count()
    }

    /// How many frames lie before the innermost one in the user's code.
    fn system_frames(&self, stack: PackedStack) -> usize {
        let is_users =
            |at: &Location| self.modules.get(&at.module).is_some_and(|module| analysis::is_users(module.path));
        stack.locations().take_while(|at| !is_users(at)).count()
    }

    /// Whether both are different places within one call that the user's code made into the system's.
    pub fn share_a_system_call(&self, first: PackedStack, second: PackedStack) -> bool {
        let [inner, other_inner] = [first, second].map(|stack| self.system_frames(stack));
        let mut outer = first.locations().skip(inner).zip(second.locations().skip(other_inner)).peekable();
        inner != 0
            && other_inner != 0
            && first.packed != second.packed
            && outer.peek().is_some()
            && outer.all(|(a, b)| a == b)
    }

    /// The entries of `execution` that are wanted and count. Other wanted ones are set aside.
    pub fn select<'a>(
        &self,
        (execution, origin): (&Execution<'a>, &Origin),
        report: &mut Report,
        is_wanted: impl Fn(&Entry) -> bool,
    ) -> Vec<(Entry<'a>, u64)> {
        let wanted = execution.entries.iter().filter(|(entry, _)| is_wanted(entry));
        let (counted, aside): (Vec<_>, Vec<_>) =
            wanted.partition(|(entry, _)| origin.counts(entry.steps().any(|step| self.is_users(step.stack))));
        for (entry, _) in aside {
            origin.set_aside(entry.kind(), report);
        }
        counted
    }
}

/// Equal for the same bug in two runs. Damage and leaks come to light wherever the run happens to
/// go, so only their block says which bug they are.
pub fn signature(entry: &Entry, records: &Records) -> u64 {
    let (stack, frames) = match entry.problem {
        Problem::Leak { .. } | Problem::Damage { .. } => (entry.allocated, usize::MAX),
        _ => (entry.detected, ERROR_FRAMES),
    };
    let locations = stack.into_iter().flat_map(PackedStack::locations).take(frames);
    // Not by a module's key, which changes if each run makes a new copy of the program.
    let lasting = |at: Location| records.modules.get(&at.module).map(|it| (it.path, it.build_id, at.offset));
    let lasting: Vec<_> = locations.filter_map(lasting).collect();
    let mut hasher = DefaultHasher::new();
    (entry.kind(), lasting).hash(&mut hasher);
    hasher.finish()
}

/// A few words that say where a stack is.
pub fn place(stack: &[Rc<Frame>]) -> String {
    let Some(frame) = stack.iter().find(|frame| frame.is_users()).or(stack.first()) else {
        return "an unknown place".into();
    };
    let name = |path: &Option<String>| path.as_deref().map_or("??", file_name).to_owned();
    match frame.line {
        Some(line) => format!("{}:{line}", name(&frame.file)),
        None => format!("{}+{:#x}", name(&frame.module), frame.address),
    }
}
