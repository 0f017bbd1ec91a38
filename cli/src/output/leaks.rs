//! A report's leaks as text, short enough to read however many there are.

use super::leak_groups::{self, Group, Part, from_users_frame, sum};
use super::text::{Text, function};
use crate::model::{Amount, Finding, Frame, Role};
use heapward_wire::text::Count;
use std::fmt::{self, Write};
use std::rc::Rc;

/// With more groups than this, only the largest few are printed in full.
const MANY_GROUPS: usize = 20;
const LARGEST_GROUPS: usize = 5;
/// How many of the other groups get a line.
const LISTED_GROUPS: usize = 25;
/// Lines for a group's callers, and for what it holds.
const LISTED_PARTS: usize = 3;
/// A line names this many callers of its frame.
const CALLERS: usize = 2;

fn size(amount: Amount) -> String {
    format!("{} in {}", Count(amount.bytes, "byte"), Count(amount.blocks, "block"))
}

/// A stack in one line: a place, and the nearest callers that have names.
fn outline(text: &Text, stack: &[Rc<Frame>]) -> String {
    let stack = from_users_frame(stack);
    let mut named = stack.iter().filter(|frame| frame.function.is_some());
    let Some(first) = stack.first() else { return "no further frames".into() };
    let start = match &first.function {
        Some(_) => format!("{} at {}", function(named.next().unwrap_or(first)), text.brief_place(first)),
        None => text.brief_place(first),
    };
    named.take(CALLERS).fold(start, |line, caller| format!("{line}, under {}", function(caller)))
}

fn list(text: &mut Text, parts: &[Part], most: usize, noun: &'static str) -> fmt::Result {
    // A line that says "1 other" might as well say which.
    let (listed, rest) = parts.split_at(if parts.len() <= most + 1 { parts.len() } else { most });
    for part in listed {
        let place = outline(text, part.stack);
        writeln!(text.out, "    {}: {place}", size(part.amount))?;
    }
    match rest.len() as u64 {
        0 => Ok(()),
        more => writeln!(text.out, "    {}: {}", size(sum(rest)), Count(more, noun)),
    }
}

/// The group as one finding, with the frames that all its stacks have.
fn combine(group: &Group) -> Finding {
    let mut whole = group.leaks[0].clone();
    if let (Some(class), [_, others @ ..]) = (whole.leak_class(), &group.leaks[..])
        && !others.is_empty()
    {
        let Amount { bytes, blocks } = group.own();
        whole.message = class.describe(bytes, blocks).to_string();
        whole.stacks.insert(Role::Allocated, group.shared_frames().into());
        whole.stacks.remove(&Role::HeldBy);
        whole.commands.extend(others.iter().flat_map(|leak| leak.commands.iter().cloned()));
        if others.iter().any(|leak| leak.threads != whole.threads) {
            whole.threads.clear();
        }
    }
    whole
}

fn in_full(text: &mut Text, group: &Group) -> fmt::Result {
    let (mut whole, held) = (combine(group), group.held());
    let (own, it) = (group.own(), if group.own().blocks == 1 { "It holds" } else { "They hold" });
    if !held.is_empty() {
        write!(whole.message, ". {it} {} more", Count(group.total().bytes - own.bytes, "byte"))?;
    }
    text.sentence_and_stacks(&whole)?;
    if group.leaks.len() > 1 {
        writeln!(text.out, "  From there on, {} call stacks differ:", group.leaks.len())?;
        list(text, &group.callers(), LISTED_PARTS, "other caller")?;
    }
    if !held.is_empty() {
        writeln!(text.out, "  Lost indirectly, through {}:", if own.blocks == 1 { "it" } else { "them" })?;
        list(text, &held, LISTED_PARTS, "other place")?;
    }
    text.details(&whole)?;
    writeln!(text.out)
}

pub fn print(text: &mut Text, leaks: &[&Finding]) -> fmt::Result {
    let groups = leak_groups::of(leaks);
    let (largest, smaller) = groups.split_at(if groups.len() > MANY_GROUPS { LARGEST_GROUPS } else { groups.len() });
    largest.iter().try_for_each(|group| in_full(text, group))?;
    if !smaller.is_empty() {
        writeln!(text.out, "heapward: smaller leaks, each with what it holds:")?;
        let part = |group| Part { amount: Group::total(group), stack: group.shared_frames() };
        list(text, &smaller.iter().map(part).collect::<Vec<_>>(), LISTED_GROUPS, "other place")?;
        writeln!(text.out)?;
    }
    if largest.len() == leaks.len() {
        return Ok(());
    }
    let (leaks, groups) = (Count(leaks.len() as u64, "leak"), Count(groups.len() as u64, "group"));
    writeln!(text.out, "heapward: {leaks} shown as {groups}; `heapward run --verbose` or --json has every stack")
}
