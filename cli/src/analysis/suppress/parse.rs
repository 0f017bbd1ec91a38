//! Reads suppression files. The two syntaxes cannot be mistaken, so one file may hold both.

use super::rule::{Pattern, Rule, Target, Template};
use crate::model::SuppressionUse;
use anyhow::{Context, Result, bail, ensure};
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;
use wildmatch::WildMatch;

/// Types of the other sanitizers, whose entries often share a file with LeakSanitizer's.
const OTHER_SANITIZERS: &str = "race race_top mutex thread signal deadlock called_from_lib \
    interceptor_name interceptor_via_fun interceptor_via_lib odr_violation alloc_dealloc_mismatch \
    undefined alignment bool bounds enum float-cast-overflow float-divide-by-zero function \
    implicit-integer-sign-change implicit-signed-integer-truncation implicit-unsigned-integer-truncation \
    integer-divide-by-zero nonnull-attribute null object-size pointer-overflow return \
    returns-nonnull-attribute shift shift-base shift-exponent signed-integer-overflow unreachable \
    unsigned-integer-overflow vla-bound vptr vptr_check";

/// The lines that say something, and the number of the last that was taken.
struct Lines<'a> {
    rest: std::iter::Enumerate<std::str::Lines<'a>>,
    number: usize,
}

impl<'a> Lines<'a> {
    fn next(&mut self) -> Option<&'a str> {
        let mut trimmed = self.rest.by_ref().map(|(index, line)| (index, line.trim()));
        let (index, line) = trimmed.find(|(_, line)| !line.is_empty() && !line.starts_with('#'))?;
        self.number = index + 1;
        Some(line)
    }

    fn next_of_entry(&mut self, opened: usize) -> Result<&'a str> {
        let line = self.next().filter(|&line| line != "{");
        line.with_context(|| format!("the entry that starts on line {opened} has no '}}'"))
    }
}

pub fn parse(file: &str, text: &str, rules: &mut Vec<(Rule, SuppressionUse)>) -> Result<()> {
    let mut lines = Lines { rest: text.lines().enumerate(), number: 0 };
    while let Some(first) = lines.next() {
        let line = lines.number;
        let entry = if first == "{" { valgrind(&mut lines) } else { sanitizer(first) };
        if let Some((name, rule)) = entry.with_context(|| format!("{file}:{}", lines.number))? {
            rules.push((rule, SuppressionUse { name: name.into(), file: file.into(), line, matches: 0 }));
        }
    }
    Ok(())
}

/// `None` is an entry for another tool.
fn sanitizer(line: &str) -> Result<Option<(&str, Rule)>> {
    let (kind, pattern) = line.split_once(':').unwrap_or_default();
    let (kind, pattern) = (kind.trim_end(), pattern.trim_start());
    if OTHER_SANITIZERS.split_whitespace().any(|other| other == kind) {
        return Ok(None);
    }
    ensure!(kind == "leak", "expected 'leak:PATTERN' or a '{{' on a line of its own, not '{line:.80}'");
    ensure!(!pattern.is_empty(), "'leak:' has no pattern");
    let pattern = pattern.strip_prefix('^').map_or(format!("*{pattern}"), String::from);
    let pattern = pattern.strip_suffix('$').map_or(format!("{pattern}*"), String::from);
    Ok(Some((line, Rule::AnyFrame(Template::new(&pattern)))))
}

fn valgrind<'a>(lines: &mut Lines<'a>) -> Result<Option<(&'a str, Rule)>> {
    let opened = lines.number;
    let name = lines.next_of_entry(opened)?;
    let heading = lines.next_of_entry(opened)?;
    let parts = heading.split_once(':').filter(|(tools, _)| !["fun", "obj", "src", "match-leak-kinds"].contains(tools));
    let (tools, kind) = parts
        .with_context(|| format!("expected a name and then TOOL:KIND, such as Memcheck:Leak, not '{heading:.80}'"))?;
    let is_for = |tool: &str| tools.split(',').any(|listed| listed.trim().eq_ignore_ascii_case(tool));
    let mut target = match kind.trim() {
        kind if is_for("Memcheck") => memcheck_target(kind)?,
        "Block" if is_for("Heapward") => Some(Target::Block),
        kind if is_for("Heapward") => {
            let known = serde_json::from_value(kind.into()).ok().filter(|&kind| kind != Kind::Leak);
            Some(Target::Errors(vec![
                known.with_context(|| format!("'{kind:.80}' is not 'Block' or a kind of error"))?,
            ]))
        }
        _ => None,
    };
    let mut line = lines.next_of_entry(opened)?;
    if let (Some(Target::Leaks(classes)), Some(list)) = (&mut target, line.strip_prefix("match-leak-kinds:")) {
        *classes = leak_classes(list)?;
        line = lines.next_of_entry(opened)?;
    } else if kind.trim() == "Param" && line != "}" {
        // It names the system call's parameter.
        line = lines.next_of_entry(opened)?;
    }
    let mut patterns = Vec::new();
    while line != "}" {
        if target.is_some() {
            patterns.push(pattern(line)?);
        }
        line = lines.next_of_entry(opened)?;
    }
    ensure!(target.is_none() || !patterns.is_empty(), "the entry has no frames");
    Ok(target.map(|target| (name, Rule::Stack(target, patterns))))
}

/// `None` is something that only Valgrind reports. The sizes in `Addr4` and `Value8` are not
/// compared, because a fault does not tell the size of its access.
fn memcheck_target(kind: &str) -> Result<Option<Target>> {
    use Kind::*;
    let kinds: &[Kind] = match kind.trim_end_matches(|letter: char| letter.is_ascii_digit()) {
        "Leak" => return Ok(Some(Target::Leaks(leak_classes("all")?))),
        "Free" => &[DoubleFree, InvalidFree, MismatchedFree],
        "Addr" => &[HeapOverflow, HeapUnderflow, UseAfterFree, BadPointer, StackBufferOverflow, StackUseAfterReturn],
        "Param" => &[UninitializedUse, HeapOverflow, HeapUnderflow, UseAfterFree],
        "Value" => &[UninitializedUse],
        "Jump" => &[BadPointer],
        "Overlap" => &[Overlap],
        "Cond" | "User" | "CoreMem" | "Mempool" | "FishyValue" | "ReallocZero" | "BadAlign" | "BadSize"
        | "SizeMismatch" | "AlignMismatch" | "UnsafeZeroSize" => return Ok(None),
        _ => bail!("Memcheck has no kind '{kind:.80}'; it has Leak, Free, Addr4 and others"),
    };
    Ok(Some(Target::Errors(kinds.into())))
}

/// A set of leak kinds, as Valgrind's flags have it too.
pub fn leak_classes(list: &str) -> Result<Vec<LeakClass>> {
    use LeakClass::*;
    let mut classes = Vec::new();
    for word in list.split(',').map(str::trim) {
        classes.extend_from_slice(match word {
            "definite" => &[Direct, CycleHead],
            "indirect" => &[Indirect],
            "possible" => &[Possible],
            "all" => &[Direct, CycleHead, Indirect, Possible, Reachable],
            "reachable" => &[Reachable],
            "none" => &[],
            _ => bail!("expected definite, indirect, possible, reachable, all or none, not '{word:.80}'"),
        });
    }
    Ok(classes)
}

fn pattern(line: &str) -> Result<Pattern> {
    Ok(match line.split_once(':').map(|(tag, text)| (tag, text.trim_start())) {
        None if line == "..." => Pattern::Gap,
        Some(("fun", name)) => Pattern::Function(WildMatch::new(name)),
        Some(("obj", path)) => Pattern::Module(WildMatch::new(path)),
        Some(("src", place)) => match place.rsplit_once(':').map(|(file, line)| (file, line.parse())) {
            Some((file, Ok(line))) => Pattern::Source(WildMatch::new(file), Some(line)),
            _ => Pattern::Source(WildMatch::new(place), None),
        },
        _ => bail!("expected 'fun:', 'obj:', 'src:', '...' or '}}', not '{line:.80}'"),
    })
}
