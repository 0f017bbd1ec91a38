//! One entry of a suppression file, and whether it matches a finding.

use super::calls::Call;
use crate::model::{Finding, file_name};
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;
use wildmatch::{WildMatch, WildMatchPattern};

/// LeakSanitizer has no wildcard for a single character.
pub type Template = WildMatchPattern<'*', '\0'>;

pub enum Rule {
    /// Any frame of a leak's stack, by function, source file or module.
    AnyFrame(Template),
    /// The top of a stack, frame by frame.
    Stack(Target, Vec<Pattern>),
}

pub enum Target {
    Leaks(Vec<LeakClass>),
    /// Errors, by where they were detected.
    Errors(Vec<Kind>),
    /// Errors, by where their block was allocated.
    Block,
}

pub enum Pattern {
    Function(WildMatch),
    Module(WildMatch),
    Source(WildMatch, Option<u32>),
    /// Any number of frames, or none.
    Gap,
}

impl Rule {
    pub fn matches(&self, finding: &Finding, [detected, allocated]: &[Vec<Call>; 2]) -> bool {
        let class = finding.leak_class();
        match self {
            Self::AnyFrame(template) => {
                let texts =
                    allocated.iter().flat_map(|call| call.names.iter().copied().chain(call.file).chain(call.module));
                class.is_some() && texts.into_iter().any(|text| template.matches(text))
            }
            Self::Stack(Target::Leaks(classes), patterns) => {
                class.is_some_and(|class| classes.contains(&class)) && starts_with(allocated, patterns)
            }
            Self::Stack(Target::Errors(kinds), patterns) => {
                kinds.contains(&finding.kind) && starts_with(detected, patterns)
            }
            Self::Stack(Target::Block, patterns) => class.is_none() && starts_with(allocated, patterns),
        }
    }
}

/// Follows every way to match at once, so that many gaps cost no more than one.
fn starts_with(calls: &[Call], patterns: &[Pattern]) -> bool {
    // Whether the patterns so far can have used up exactly this many calls.
    let mut reached = vec![false; calls.len() + 1];
    reached[0] = true;
    for pattern in patterns {
        for (index, call) in calls.iter().enumerate() {
            reached[index + 1] |= reached[index] && (call.is_optional || matches!(pattern, Pattern::Gap));
        }
        if !matches!(pattern, Pattern::Gap) {
            for (index, call) in calls.iter().enumerate().rev() {
                reached[index + 1] = reached[index] && pattern.matches(call);
            }
            reached[0] = false;
        }
        if !reached.contains(&true) {
            return false;
        }
    }
    true
}

impl Pattern {
    fn matches(&self, call: &Call) -> bool {
        // As in Valgrind, what is not known is called "???".
        let or_unknown = |text: Option<&str>, glob: &WildMatch| glob.matches(text.unwrap_or("???"));
        match self {
            Self::Function(glob) if call.names.is_empty() => or_unknown(None, glob),
            Self::Function(glob) => call.names.iter().any(|name| glob.matches(name)),
            Self::Module(glob) => or_unknown(call.module, glob),
            Self::Source(glob, line) => {
                let name = call.file.map(file_name);
                (or_unknown(name, glob) || or_unknown(call.file, glob))
                    && line.is_none_or(|line| call.line == Some(line))
            }
            Self::Gap => true,
        }
    }
}
