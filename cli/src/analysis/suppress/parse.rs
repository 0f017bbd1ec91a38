//! Reads suppression files. The two syntaxes cannot be mistaken, so one file may hold both.

use super::patterns::Field;
use super::target::Target;
use anyhow::{Context, Result, bail, ensure};
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;
use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::LazyLock;

/// Valgrind refuses an entry with more.
const MOST_FRAMES: usize = 500;
/// Parameters of system calls that are no pointers. Only the memory behind a pointer is checked here.
const PLAIN_PARAMETERS: [&str; 13] =
    ["fd", "dfd", "s", "count", "len", "size", "bufsiz", "vlen", "offset", "flags", "mode", "tolen", "timeout"];

/// Types of the other sanitizers, whose entries often share a file with LeakSanitizer's.
static OTHER_SANITIZERS: LazyLock<HashSet<&str>> = LazyLock::new(|| OTHER_TYPES.split_whitespace().collect());
const OTHER_TYPES: &str = "race race_top mutex thread signal deadlock called_from_lib \
    interceptor_name interceptor_via_fun interceptor_via_lib odr_violation alloc_dealloc_mismatch \
    undefined alignment bool bounds enum float-cast-overflow float-divide-by-zero function \
    implicit-integer-sign-change implicit-signed-integer-truncation implicit-unsigned-integer-truncation \
    integer-divide-by-zero nonnull-attribute null object-size pointer-overflow return \
    returns-nonnull-attribute shift shift-base shift-exponent signed-integer-overflow unreachable \
    unsigned-integer-overflow vla-bound vptr vptr_check";

pub struct Entry<'a> {
    pub name: &'a str,
    pub line: usize,
    pub target: Target,
    pub frames: Vec<FrameLine<'a>>,
}

/// `None` is `...`.
type FrameLine<'a> = Option<(Field, Cow<'a, str>)>;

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

pub fn parse<'a>(file: &str, text: &'a str, mut add: impl FnMut(Entry<'a>)) -> Result<()> {
    let mut lines = Lines { rest: text.lines().enumerate(), number: 0 };
    while let Some(first) = lines.next() {
        let entry = if first == "{" { valgrind(&mut lines) } else { sanitizer(first, lines.number) };
        if let Some(entry) = entry.with_context(|| format!("{file}:{}", lines.number))? {
            add(entry);
        }
    }
    Ok(())
}

/// `None` is an entry for another tool.
fn sanitizer(line: &str, number: usize) -> Result<Option<Entry<'_>>> {
    let (kind, pattern) = line.split_once(':').unwrap_or_default();
    let (kind, pattern) = (kind.trim_end(), pattern.trim_start());
    if kind != "leak" && OTHER_SANITIZERS.contains(kind) {
        return Ok(None);
    }
    ensure!(kind == "leak", "expected 'leak:PATTERN' or a '{{' on a line of its own, not '{line:.80}'");
    ensure!(!pattern.is_empty(), "'leak:' has no pattern");
    let (start, pattern) = pattern.strip_prefix('^').map_or(("*", pattern), |rest| ("", rest));
    let (pattern, end) = pattern.strip_suffix('$').map_or((pattern, "*"), |rest| (rest, ""));
    let frames = vec![None, Some((Field::Any, single_stars([start, pattern, end].concat().into())))];
    Ok(Some(Entry { name: line, line: number, target: Target::Leaks(u32::MAX), frames }))
}

fn valgrind<'a>(lines: &mut Lines<'a>) -> Result<Option<Entry<'a>>> {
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
            Some(Target::Own(known.with_context(|| format!("'{kind:.80}' is not 'Block' or a kind of error"))?))
        }
        _ => None,
    };
    let mut line = lines.next_of_entry(opened)?;
    if let (Some(Target::Leaks(_)), Some(list)) = (target, line.strip_prefix("match-leak-kinds:")) {
        target = Some(Target::leaks(&leak_classes(list)?));
        line = lines.next_of_entry(opened)?;
    } else if kind.trim() == "Param" && line != "}" {
        // It names the system call's parameter: `write(buf)`.
        let parameter = line.split_once('(').map(|(_, rest)| rest.trim_end_matches(')'));
        target = target.filter(|_| !parameter.is_some_and(|parameter| PLAIN_PARAMETERS.contains(&parameter)));
        line = lines.next_of_entry(opened)?;
    }
    let mut frames = Vec::new();
    while line != "}" {
        if target.is_some() {
            ensure!(frames.len() < MOST_FRAMES, "the entry has more than {MOST_FRAMES} frames");
            frames.push(frame_line(line)?);
        }
        line = lines.next_of_entry(opened)?;
    }
    ensure!(target.is_none() || !frames.is_empty(), "the entry has no frames");
    Ok(target.map(|target| Entry { name, line: opened, target, frames }))
}

/// `None` is something that only Valgrind reports.
fn memcheck_target(kind: &str) -> Result<Option<Target>> {
    let word = kind.trim_end_matches(|letter: char| letter.is_ascii_digit());
    Ok(Some(match word {
        "Leak" => Target::Leaks(u32::MAX),
        "Free" => Target::Free,
        "Addr" => Target::Access(kind[word.len()..].parse().ok().filter(|&size| size <= 32).unwrap_or(0)),
        "Param" => Target::SystemCall,
        "Cond" | "Value" => Target::Uninitialized,
        "Jump" => Target::Jump,
        "Overlap" => Target::Counterpart(Kind::Overlap),
        "SizeMismatch" | "AlignMismatch" => Target::Counterpart(Kind::MismatchedFree),
        "User" | "CoreMem" | "Mempool" | "FishyValue" | "ReallocZero" | "BadAlign" | "BadSize" | "UnsafeZeroSize" => {
            return Ok(None);
        }
        _ => bail!("Memcheck has no kind '{kind:.80}'; it has Leak, Free, Addr4 and others"),
    }))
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

fn frame_line(line: &str) -> Result<FrameLine<'_>> {
    let (field, text) = match line.split_once(':').map(|(tag, text)| (tag, text.trim_start())) {
        None if line == "..." => return Ok(None),
        Some(("fun", name)) => (Field::Function, without_version(name)),
        Some(("obj", path)) => (Field::Module, path),
        Some(("src", place)) => (Field::Source, place),
        _ => bail!("expected 'fun:', 'obj:', 'src:', '...' or '}}', not '{line:.80}'"),
    };
    Ok(Some((field, single_stars(text.into()))))
}

/// Valgrind shows a version, as in `glob@@GLIBC_2.27`, only if the module's debug information is installed.
fn without_version(name: &str) -> &str {
    let says_more_than_wildcards = |name: &&str| name.contains(|letter| letter != '*' && letter != '?');
    name.split('@').next().filter(says_more_than_wildcards).unwrap_or(name)
}

fn single_stars(text: Cow<str>) -> Cow<str> {
    if !text.contains("**") {
        return text;
    }
    let mut previous = ' ';
    text.chars().filter(|&letter| [std::mem::replace(&mut previous, letter), letter] != ['*'; 2]).collect()
}
