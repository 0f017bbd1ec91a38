//! The frame lines of all entries, as a tree in which entries that start alike share nodes. A stack
//! follows every branch that it matches at once, so neither many entries nor many gaps cost more.

use super::calls::Call;
use super::patterns::{GAP, PatternId, Patterns};
use foldhash::{HashMap, HashSet};

/// The most frames of glibc in a row that an entry may have and we may lack.
const MOST_HIDDEN: u16 = 16;

pub type NodeId = u32;

/// The lines of some entry, up to one of them.
#[derive(Clone)]
pub struct Node {
    /// Always an earlier node.
    pub parent: Option<NodeId>,
    /// The number of lines.
    pub depth: u16,
    pub pattern: PatternId,
    /// The first entry that starts with these lines.
    pub first_entry: u32,
    last_child: Option<NodeId>,
    previous_sibling: Option<NodeId>,
}

#[derive(Clone, Default)]
pub struct Tree {
    pub nodes: Vec<Node>,
    children: HashMap<(NodeId, PatternId), NodeId>,
    /// For each node that has needed it: the nodes that follow after lines which may all be glibc's.
    past_glibc: HashMap<NodeId, HashMap<PatternId, Vec<NodeId>>>,
}

/// A stack, with the patterns that each call matches.
pub struct Subject<'a> {
    pub calls: Vec<Call<'a>>,
    /// One more than there are calls. Valgrind may take the words beyond the last frame for more.
    matching: Vec<Vec<PatternId>>,
}

impl<'a> Subject<'a> {
    pub fn new(calls: Vec<Call<'a>>, patterns: &mut Patterns) -> Self {
        let matching = calls.iter().chain([&Call::default()]).map(|call| patterns.matching(call)).collect();
        Self { calls, matching }
    }
}

pub struct Reached {
    /// The nodes whose lines match the top of the stack.
    pub all: HashSet<NodeId>,
    /// Those whose lines match the whole of it.
    pub at_end: HashSet<NodeId>,
}

impl Tree {
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }

    pub fn add_root(&mut self, first_entry: u32) -> NodeId {
        let pattern = PatternId::MAX;
        self.nodes.push(Node {
            parent: None,
            depth: 0,
            pattern,
            first_entry,
            last_child: None,
            previous_sibling: None,
        });
        self.nodes.len() as NodeId - 1
    }

    pub fn add(&mut self, parent: NodeId, pattern: PatternId, first_entry: u32) -> NodeId {
        *self.children.entry((parent, pattern)).or_insert_with(|| {
            if !self.past_glibc.is_empty() {
                self.past_glibc = HashMap::default();
            }
            let id = self.nodes.len() as NodeId;
            let above = &mut self.nodes[parent as usize];
            let (depth, previous_sibling) = (above.depth + 1, above.last_child.replace(id));
            self.nodes.push(Node {
                parent: Some(parent),
                depth,
                pattern,
                first_entry,
                last_child: None,
                previous_sibling,
            });
            id
        })
    }

    pub fn search(&mut self, root: NodeId, subject: &Subject, patterns: &Patterns) -> Reached {
        let end = subject.calls.len();
        // A node, and how many calls its lines have used up.
        let (mut seen, mut waiting) = (HashSet::default(), vec![(root, 0)]);
        while let Some((node, at)) = waiting.pop() {
            if !seen.insert((node, at)) {
                continue;
            }
            let (call, next) = (subject.calls.get(at), end.min(at + 1));
            let child = |pattern: &PatternId| self.children.get(&(node, *pattern)).copied();
            waiting.extend(child(&GAP).map(|gap| (gap, at)));
            waiting.extend(subject.matching[at].iter().filter_map(child).map(|child| (child, next)));
            let is_gap = self.node(node).pattern == GAP;
            if is_gap || call.is_some_and(|call| call.is_optional) {
                waiting.push((node, next));
            }
            // After a gap, a line that matches nothing could be from anywhere.
            if call.is_some_and(|call| call.hides_frames) && !is_gap {
                self.skip_hidden(node, at, subject, patterns, &mut waiting);
            }
        }
        let at_end = seen.iter().filter(|&&(_, at)| at == end).map(|&(node, _)| node).collect();
        Reached { all: seen.into_iter().map(|(node, _)| node).collect(), at_end }
    }

    /// Takes lines on trust for frames of glibc that we cannot name, if the line after them names the
    /// next frame that we can.
    fn skip_hidden(
        &mut self,
        node: NodeId,
        from: usize,
        subject: &Subject,
        patterns: &Patterns,
        found: &mut Vec<(NodeId, usize)>,
    ) {
        if !self.past_glibc.contains_key(&node) {
            self.past_glibc.insert(node, self.descendants_past_glibc(node, patterns));
        }
        let (descendants, mut nameless) = (&self.past_glibc[&node], 0);
        for (at, call) in subject.calls.iter().enumerate().skip(from) {
            // Any frame of glibc would match a line that names its module.
            let is_proof = |&&pattern: &&PatternId| {
                let traits = patterns.traits(pattern);
                traits.is_specific && !(traits.is_module && call.is_glibc)
            };
            let named = subject.matching[at].iter().filter(is_proof).filter_map(|pattern| descendants.get(pattern));
            let far_enough = named.flatten().filter(|&&it| self.node(it).depth > self.node(node).depth + nameless);
            found.extend(far_enough.map(|&it| (it, at + 1)));
            match call.is_optional {
                true => {}
                false if call.is_nameless_glibc() => nameless += 1,
                false => break,
            }
        }
    }

    fn descendants_past_glibc(&self, top: NodeId, patterns: &Patterns) -> HashMap<PatternId, Vec<NodeId>> {
        let (mut found, mut waiting) = (HashMap::<_, Vec<_>>::default(), vec![top]);
        while let Some(parent) = waiting.pop() {
            for id in std::iter::successors(self.node(parent).last_child, |&id| self.node(id).previous_sibling) {
                let Node { pattern, depth, .. } = *self.node(id);
                if parent != top {
                    found.entry(pattern).or_default().push(id);
                }
                if patterns.traits(pattern).is_c_function && depth - self.node(top).depth <= MOST_HIDDEN {
                    waiting.push(id);
                }
            }
        }
        found
    }
}
