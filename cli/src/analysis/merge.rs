//! Equal findings become one, within a run and across saved runs.

use crate::model::{Finding, Frame, Holder, Role};
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;
use std::cmp::Reverse;
use std::collections::hash_map::{Entry, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};

/// Errors that agree in this many frames are one bug, however it was reached.
const ERROR_FRAMES: usize = 4;

#[derive(Default)]
pub struct Merged {
    findings: Vec<Finding>,
    places: HashMap<u64, usize>,
}

impl Merged {
    pub fn add(&mut self, finding: Finding) {
        match self.places.entry(key(&finding)) {
            Entry::Vacant(place) => {
                place.insert(self.findings.len());
                self.findings.push(finding);
            }
            Entry::Occupied(place) => {
                let first = &mut self.findings[*place.get()];
                if first.class == Some(LeakClass::Indirect) {
                    add_holders(first, &finding);
                }
                first.count = first.count.saturating_add(finding.count);
                first.commands.extend(finding.commands);
                if let (Some(class), Some(lost), Some(more)) = (first.leak_class(), first.lost, finding.lost) {
                    let lost = lost.plus(more);
                    first.lost = Some(lost);
                    first.message = class.describe(lost.bytes, lost.blocks).to_string();
                }
            }
        }
    }

    /// Errors in the order in which they happened, then leaks: the causes first, the largest first.
    pub fn finish(mut self) -> Vec<Finding> {
        self.findings.iter_mut().for_each(|finding| join_equal_holders(&mut finding.holders));
        self.findings.sort_by_cached_key(|finding| {
            let is_minor = [LeakClass::Reachable, LeakClass::Indirect].map(|class| finding.class == Some(class));
            let bytes = finding.lost.map(|lost| (Reverse(lost.bytes), key(finding)));
            (finding.kind == Kind::Leak, is_minor, bytes)
        });
        self.findings
    }
}

fn add_holders(first: &mut Finding, other: &Finding) {
    let holders = |leak: &Finding| -> Vec<_> {
        leak.shares().map(|(stack, held)| Holder { held, stack: stack.into() }).collect()
    };
    if first.holders.is_empty() {
        first.holders = holders(first);
    }
    first.holders.extend(holders(other));
}

/// Leaves none where one holds it all.
fn join_equal_holders(holders: &mut Vec<Holder>) {
    fn positions(holder: &Holder) -> impl Iterator<Item = Position<'_>> {
        holder.stack.iter().map(|frame| source_position(frame))
    }
    holders.sort_by(|one, other| positions(one).cmp(positions(other)));
    holders.dedup_by(|next, kept| {
        let is_equal = positions(next).eq(positions(kept));
        if is_equal {
            kept.held = kept.held.plus(next.held);
        }
        is_equal
    });
    if holders.len() == 1 {
        holders.clear();
    }
}

pub type Position<'a> = (Option<&'a str>, Option<&'a str>, u64);

/// By source line where there is one: the compiler may have made many calls of it.
pub fn source_position(frame: &Frame) -> Position<'_> {
    match frame.line {
        Some(line) => (frame.function.as_deref(), frame.file.as_deref(), line.into()),
        None => (None, frame.module.as_deref(), frame.address),
    }
}

pub fn key(finding: &Finding) -> u64 {
    let mut hasher = DefaultHasher::new();
    (finding.kind, finding.class, &finding.calls, &finding.suppressed_by).hash(&mut hasher);
    (finding.access.map(|access| access.writes), finding.damaged.is_some()).hash(&mut hasher);
    for role in [Role::Detected, Role::Allocated, Role::Freed, Role::Failed] {
        let stack = finding.stack(role);
        let mut positions: Vec<_> = stack.iter().map(|frame| source_position(frame)).collect();
        // The depth of a recursion makes no difference.
        positions.dedup();
        if finding.kind != Kind::Leak {
            let library_frames = stack.iter().position(|frame| frame.is_users());
            positions.truncate(library_frames.unwrap_or(0) + ERROR_FRAMES);
        }
        positions.hash(&mut hasher);
    }
    hasher.finish()
}
