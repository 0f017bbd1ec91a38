//! Suppressions in Valgrind's and LeakSanitizer's syntax.

mod parse;
mod subject;

use crate::model::{Finding, Role, SuppressionUse, file_name};
use anyhow::{Context, Result};
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;
pub use parse::leak_classes;
use std::path::Path;
use subject::Call;
use wildmatch::{WildMatch, WildMatchPattern};

/// Valgrind reads no more.
const MOST_FRAMES: usize = 24;
const LONGEST_FILE: u64 = 64 << 20;

/// LeakSanitizer has no wildcard for a single character.
type Template = WildMatchPattern<'*', '\0'>;

enum Rule {
    /// Any frame of a leak's stack, by function, source file or module.
    AnyFrame(Template),
    /// The top of a stack, frame by frame.
    Stack(Target, Vec<Pattern>),
}

enum Target {
    Leaks(Vec<LeakClass>),
    /// Errors, by where they were detected.
    Errors(Vec<Kind>),
    /// Errors, by where their block was allocated.
    Block,
}

enum Pattern {
    Function(WildMatch),
    Module(WildMatch),
    Source(WildMatch, Option<u32>),
    /// Any number of frames, or none.
    Gap,
}

#[derive(Default)]
pub struct Suppressions(Vec<(Rule, SuppressionUse)>);

impl Suppressions {
    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let text = crate::input::read_text(path, LONGEST_FILE);
        let name = path.display().to_string();
        self.add(&name, &text.with_context(|| format!("cannot read the suppressions in {name}"))?)
    }

    pub fn add(&mut self, file: &str, text: &str) -> Result<()> {
        parse::parse(file, text, &mut self.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Names the first entry that matches. Every one that does counts as used.
    pub fn find(&mut self, finding: &Finding) -> Option<String> {
        if self.is_empty() {
            return None;
        }
        let stacks = [Role::Detected, Role::Allocated].map(|role| subject::calls(finding, role));
        let mut first = None;
        for (_, used) in self.0.iter_mut().filter(|(rule, _)| rule.matches(finding, &stacks)) {
            used.matches += 1;
            first.get_or_insert_with(|| format!("{}:{}", used.file, used.line));
        }
        first
    }

    pub fn uses(&mut self) -> Vec<SuppressionUse> {
        self.0.drain(..).map(|(_, used)| used).collect()
    }
}

impl Rule {
    fn matches(&self, finding: &Finding, [detected, allocated]: &[Vec<Call>; 2]) -> bool {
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

/// An entry that silences `finding`. It names no lines, so it outlives edits to the source.
pub fn generate(finding: &Finding) -> String {
    let role = finding.main_role();
    let target = match (finding.leak_class(), finding.kind) {
        (Some(LeakClass::Indirect), _) => "Memcheck:Leak\n   match-leak-kinds: indirect".into(),
        (Some(LeakClass::Possible), _) => "Memcheck:Leak\n   match-leak-kinds: possible".into(),
        (Some(_), _) => "Memcheck:Leak\n   match-leak-kinds: definite".into(),
        _ if role == Role::Allocated => "Heapward:Block".into(),
        (_, Kind::DoubleFree | Kind::InvalidFree | Kind::MismatchedFree) => "Memcheck:Free".into(),
        (_, kind) => format!("Heapward:{}", kind.name()),
    };
    // Whatever would not read back as it is becomes a wildcard for one character.
    let one_line = |text: &str| -> String {
        let reads_back = |at: usize, letter: char| match letter {
            ' ' => at != 0 && at + 1 != text.len(),
            '*' | '\u{feff}' => false,
            _ => !letter.is_control() && !letter.is_whitespace(),
        };
        text.char_indices().map(|(at, letter)| if reads_back(at, letter) { letter } else { '?' }).collect()
    };
    let calls = subject::calls(finding, role);
    let mut lines: Vec<String> = (calls.iter().filter(|call| !call.is_optional).take(MOST_FRAMES))
        .map(|call| match (call.names.first(), call.module.map(file_name)) {
            (Some(name), _) => format!("fun:{}", one_line(name)),
            (None, Some(name)) => format!("obj:*/{}", one_line(name)),
            (None, None) => "obj:*".into(),
        })
        .collect();
    if lines.is_empty() {
        lines.push("...".into());
    }
    let site = finding.site(role).or(finding.stack(role).first());
    let function = one_line(site.and_then(|frame| frame.function.as_deref()).unwrap_or("unknown code"));
    format!("{{\n   {} in {function}\n   {target}\n   {}\n}}\n", finding.kind.name(), lines.join("\n   "))
}

#[cfg(test)]
mod tests;
