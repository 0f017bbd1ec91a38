//! Leaks as a person wants them: those from one place together, each with what it holds.

use crate::analysis::merge::{Position, source_position};
use crate::model::{Amount, Finding, Frame, Role};
use heapward_wire::finding::LeakClass;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::Hash;
use std::rc::Rc;

/// Stacks that agree in this many frames, counted from the first of the user's, are one group.
const FRAMES: usize = 4;

/// Some of a group's blocks, and a stack that stands for them.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub amount: Amount,
    pub stack: &'a [Rc<Frame>],
}

#[derive(Default)]
pub struct Group<'a> {
    /// Never empty, and all of one class.
    pub leaks: Vec<&'a Finding>,
    /// The indirect leaks that they hold.
    held: Vec<Part<'a>>,
}

fn positions(stack: &[Rc<Frame>]) -> Vec<Position<'_>> {
    stack.iter().map(|frame| source_position(frame)).collect()
}

/// From the first frame in the user's source, if there is one.
pub fn from_users_frame(stack: &[Rc<Frame>]) -> &[Rc<Frame>] {
    &stack[stack.iter().position(|frame| frame.is_users()).unwrap_or(0)..]
}

fn first_frames(stack: &[Rc<Frame>]) -> Vec<Position<'_>> {
    let library_frames = stack.len() - from_users_frame(stack).len();
    positions(&stack[..stack.len().min(library_frames + FRAMES)])
}

/// What an indirect leak knows of its holder. The depth of a recursion makes no difference.
fn holder_key<'a>(stack: &'a [Rc<Frame>], leak: &'a Finding) -> [Vec<Position<'a>>; 2] {
    let mut key = [positions(stack), positions(leak.stack(Role::Failed))];
    key[0].dedup();
    key
}

pub fn sum<'a>(parts: impl IntoIterator<Item = &'a Part<'a>>) -> Amount {
    parts.into_iter().map(|part| part.amount).fold(Amount::default(), Amount::plus)
}

/// Joins the parts that have the same key; the largest comes first.
fn gather<'a, K: Hash + Eq>(parts: impl Iterator<Item = Part<'a>>, key: impl Fn(Part<'a>) -> K) -> Vec<Part<'a>> {
    let (mut joined, mut places) = (Vec::new(), HashMap::new());
    for part in parts {
        let place = *places.entry(key(part)).or_insert_with(|| {
            joined.push(Part { amount: Amount::default(), ..part });
            joined.len() - 1
        });
        joined[place].amount = joined[place].amount.plus(part.amount);
    }
    joined.sort_by_key(|part| Reverse(part.amount.bytes));
    joined
}

impl<'a> Group<'a> {
    fn parts(&self) -> impl Iterator<Item = Part<'a>> {
        self.leaks.iter().map(|leak| Part { amount: leak.lost.unwrap_or_default(), stack: leak.stack(Role::Allocated) })
    }

    /// Without what they hold.
    pub fn own(&self) -> Amount {
        self.parts().map(|part| part.amount).fold(Amount::default(), Amount::plus)
    }

    pub fn total(&self) -> Amount {
        self.own().plus(sum(&self.held))
    }

    /// The innermost frames, as far as all its stacks agree.
    pub fn shared_frames(&self) -> &'a [Rc<Frame>] {
        let first = self.leaks[0].stack(Role::Allocated);
        let agreeing = |part: Part| {
            let pairs = first.iter().zip(part.stack);
            pairs.take_while(|(one, other)| source_position(one) == source_position(other)).count()
        };
        &first[..self.parts().map(agreeing).min().unwrap_or(0)]
    }

    /// Where its stacks go from the shared frames.
    pub fn callers(&self) -> Vec<Part<'a>> {
        let shared = self.shared_frames().len();
        let rests = self.parts().map(|part| Part { stack: &part.stack[shared..], ..part });
        gather(rests, |part| part.stack.first().map(|frame| source_position(frame)))
    }

    pub fn held(&self) -> Vec<Part<'a>> {
        gather(self.held.iter().copied(), |part| first_frames(part.stack))
    }
}

#[derive(Default)]
struct Groups<'a> {
    groups: Vec<Group<'a>>,
    places: HashMap<Key<'a>, usize>,
}

/// Leaks may differ only in what a group can sum up or leave out.
#[derive(PartialEq, Eq, Hash)]
struct Key<'a> {
    class: Option<LeakClass>,
    texts: [Option<&'a String>; 3],
    stacks: [Vec<Position<'a>>; 2],
}

impl<'a> Groups<'a> {
    /// Returns the index of its group.
    fn add(&mut self, leak: &'a Finding) -> usize {
        let key = Key {
            class: leak.leak_class(),
            texts: [leak.calls.get(&Role::Allocated), leak.hint.as_ref(), leak.reproduce.as_ref()],
            stacks: [first_frames(leak.stack(Role::Allocated)), positions(leak.stack(Role::Failed))],
        };
        let place = *self.places.entry(key).or_insert(self.groups.len());
        if place == self.groups.len() {
            self.groups.push(Group::default());
        }
        self.groups[place].leaks.push(leak);
        place
    }
}

/// Each block is in exactly one group. The largest group, with all that it holds, comes first.
pub fn of<'a>(leaks: &[&'a Finding]) -> Vec<Group<'a>> {
    let (indirect, heads): (Vec<&Finding>, _) = leaks.iter().partition(|leak| leak.class == Some(LeakClass::Indirect));
    let (mut all, mut holders) = (Groups::default(), HashMap::new());
    for head in heads {
        let place = all.add(head);
        if matches!(head.leak_class(), Some(LeakClass::Direct | LeakClass::CycleHead)) {
            holders.entry(holder_key(head.stack(Role::Allocated), head)).or_insert(place);
        }
    }
    for leak in indirect {
        let shares = leak.shares().map(|(holder, amount)| Some((*holders.get(&holder_key(holder, leak))?, amount)));
        // A holder that is suppressed, or was reported by an earlier scan, is not here.
        let Some(shares) = shares.collect::<Option<Vec<_>>>() else {
            all.add(leak);
            continue;
        };
        for (place, amount) in shares {
            all.groups[place].held.push(Part { amount, stack: leak.stack(Role::Allocated) });
        }
    }
    all.groups.sort_by_cached_key(|group| Reverse(group.total().bytes));
    all.groups
}
