//! Which entries silence a finding, and how often each did.

use super::calls::{self, calls};
use super::names::{inner_frames, stem};
use super::parse::{Entry, parse};
use super::patterns::{GAP, Patterns};
use super::target::Target;
use super::tree::{NodeId, Subject, Tree};
use crate::input;
use crate::model::{Finding, Role, SuppressionUse};
use anyhow::{Context, Result};
use foldhash::{HashMap, HashSet};
use heapward_wire::describe::Kind;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

const LONGEST_FILE: u64 = 64 << 20;
/// Valgrind's default for `--num-callers`.
const VALGRIND_CALLERS: u16 = 12;
/// Valgrind takes errors that agree in this many frames for one.
const ERROR_FRAMES: usize = 4;

/// The entries that end at a node, or all that start with its lines.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Group {
    Ending(NodeId),
    Starting(NodeId),
}

#[derive(Clone, Default)]
pub struct Suppressions {
    /// With the node of its last line.
    entries: Vec<(SuppressionUse, NodeId)>,
    patterns: Patterns,
    tree: Tree,
    roots: Vec<(Target, NodeId)>,
    first_ending_at: HashMap<NodeId, u32>,
    lines_compared: Option<u16>,
    matches: HashMap<Group, u64>,
    /// What silenced each error so far, by its innermost frames.
    silenced: HashMap<u64, Vec<Group>>,
}

impl Suppressions {
    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let text = input::read_text(path, LONGEST_FILE);
        let name = path.display().to_string();
        self.add(&name, &text.with_context(|| format!("cannot read the suppressions in {name}"))?)
    }

    pub fn add(&mut self, file: &str, text: &str) -> Result<()> {
        let file: Arc<str> = file.into();
        parse(&file, text, |Entry { name, line, target, frames }| {
            let index = self.entries.len() as u32;
            let known = self.roots.iter().find(|(known, _)| *known == target).map(|&(_, root)| root);
            let mut node = known.unwrap_or_else(|| {
                let root = self.tree.add_root(index);
                self.roots.push((target, root));
                root
            });
            for frame in frames {
                let pattern = frame.map_or(GAP, |(field, text)| self.patterns.add(field, &text));
                node = self.tree.add(node, pattern, index);
            }
            self.first_ending_at.entry(node).or_insert(index);
            self.entries.push((SuppressionUse { name: name.into(), file: file.clone(), line, matches: 0 }, node));
        })
    }

    /// Valgrind ignores the lines of an entry beyond its `--num-callers`.
    pub fn compare_as_valgrind(&mut self, callers: Option<u32>) {
        // An entry of LeakSanitizer's has two lines here, and needs both.
        self.lines_compared =
            Some(callers.map_or(VALGRIND_CALLERS, |callers| callers.clamp(2, u16::MAX.into()) as u16));
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Names the first entry that matches. Every one that does counts as used.
    pub fn find(&mut self, finding: &Finding) -> Option<String> {
        let (mut groups, mut own) = (Vec::new(), Vec::new());
        for role in [Role::Detected, Role::Allocated] {
            let mut roots = self.roots.clone();
            roots.retain(|(target, _)| target.role() == role && target.covers(finding));
            if roots.is_empty() {
                continue;
            }
            let subject = Subject::new(calls(finding, role), &mut self.patterns);
            for (target, root) in roots {
                let found = self.groups_matching(target, root, &subject);
                if target.is_valgrinds() { &mut groups } else { &mut own }.extend(found);
            }
        }
        // Valgrind compares only the first of such errors with the entries, and writes one only for that.
        match error_key(finding) {
            Some(key) if groups.is_empty() => groups.extend(self.silenced.get(&key).into_iter().flatten()),
            Some(key) => _ = self.silenced.insert(key, groups.clone()),
            None => {}
        }
        groups.append(&mut own);
        groups.iter().for_each(|&group| *self.matches.entry(group).or_default() += 1);
        let first = groups.iter().map(|group| match group {
            Group::Ending(node) => self.first_ending_at[node],
            Group::Starting(node) => self.tree.node(*node).first_entry,
        });
        let (used, _) = &self.entries[first.min()? as usize];
        Some(format!("{}:{}", used.file, used.line))
    }

    /// No entry is in two of them.
    fn groups_matching(&mut self, target: Target, root: NodeId, subject: &Subject) -> Vec<Group> {
        let reached = self.tree.search(root, subject, &self.patterns);
        let tree = &self.tree;
        let compared = self.lines_compared.filter(|_| target.is_valgrinds());
        let mut enough: HashSet<NodeId> = reached.all.clone();
        enough.retain(|&node| Some(tree.node(node).depth) == compared);
        // Where our stack was cut short, the lines that are left cannot be held against an entry.
        if !calls::is_whole(&subject.calls) {
            let least = if calls::ends_in_destructors(&subject.calls) { 1 } else { VALGRIND_CALLERS };
            let above = |node| std::iter::successors(Some(node), |&node| tree.node(node).parent);
            let is_exact = |node| above(node).all(|node| tree.node(node).pattern != GAP);
            enough.extend(reached.at_end.iter().filter(|&&node| tree.node(node).depth >= least && is_exact(node)));
        }
        let is_within = |node: Option<NodeId>| {
            !enough.is_empty() && std::iter::successors(node, |&it| tree.node(it).parent).any(|it| enough.contains(&it))
        };
        let starting = enough.iter().copied().filter(|&node| !is_within(tree.node(node).parent));
        let ending = reached.all.into_iter().filter(|node| self.first_ending_at.contains_key(node));
        let ending = ending.filter(|&node| !is_within(Some(node)));
        starting.map(Group::Starting).chain(ending.map(Group::Ending)).collect()
    }

    /// Leaves no entries behind.
    pub fn uses(&mut self) -> Vec<SuppressionUse> {
        let Self { entries, tree, matches, .. } = std::mem::take(self);
        let count = |group| matches.get(&group).copied().unwrap_or(0);
        let mut inherited: Vec<u64> = Vec::with_capacity(tree.nodes.len());
        for (id, node) in (0..).zip(&tree.nodes) {
            inherited.push(node.parent.map_or(0, |parent| inherited[parent as usize]) + count(Group::Starting(id)));
        }
        let total = |node: NodeId| inherited[node as usize] + count(Group::Ending(node));
        entries.into_iter().map(|(used, node)| SuppressionUse { matches: total(node), ..used }).collect()
    }
}

/// Equal for errors that Valgrind would take for one.
fn error_key(finding: &Finding) -> Option<u64> {
    let (call, stack) = (finding.calls.get(&Role::Detected), finding.stack(Role::Detected));
    (finding.kind != Kind::Leak && finding.damaged.is_none() && !stack.is_empty()).then_some(())?;
    let mut hasher = DefaultHasher::new();
    (finding.kind, call, finding.access.map(|access| access.writes)).hash(&mut hasher);
    let in_call = call.map_or(0, |call| 1 + inner_frames(stem(call)).len());
    for frame in stack.iter().filter(|frame| !frame.inlined).take(ERROR_FRAMES - in_call) {
        (&frame.module, frame.address).hash(&mut hasher);
    }
    Some(hasher.finish())
}
