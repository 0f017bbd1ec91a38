//! A whole report as text: the findings, what was left out, and the verdict.

use super::leaks;
use super::listings;
use super::text::Text;
use crate::model::{Amount, Finding, Process, Report, file_name};
use crate::terminal::{BOLD, ERROR, WARNING, safe};
use heapward_wire::finding::LeakClass;
use heapward_wire::text::Count;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};
use std::io;

const MOST_FINDINGS: usize = 100;
const MOST_LINES: usize = 20;
const MOST_NAMES: usize = 6;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Verbosity {
    /// Findings, and what could not be checked.
    Quiet,
    Normal,
    /// Nothing is cut short.
    Full,
}

impl Verbosity {
    fn limit(self, most: usize) -> usize {
        if self == Self::Full { usize::MAX } else { most }
    }
}

pub fn total_lost<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> Amount {
    findings.into_iter().filter_map(|finding| finding.lost).fold(Amount::default(), Amount::plus)
}

fn count(number: usize, noun: &'static str) -> Count {
    Count(number as u64, noun)
}

/// "make, sh and 3 more".
fn names<'a>(paths: impl Iterator<Item = &'a String>) -> String {
    let names: BTreeSet<_> = paths.map(|path| file_name(path)).collect();
    let list = names.iter().take(MOST_NAMES).copied().collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(MOST_NAMES) {
        0 => safe(&list).to_string(),
        more => format!("{} and {more} more", safe(&list)),
    }
}

pub fn findings(text: &mut Text, report: &Report, verbosity: Verbosity) -> fmt::Result {
    let unprinted = report.findings.iter().filter(|finding| !finding.is_printed);
    if verbosity == Verbosity::Full {
        return unprinted.chain(&report.possible).try_for_each(|finding| text.finding(finding));
    }
    let (lost, errors): (Vec<_>, Vec<_>) = unprinted.partition(|finding| finding.lost.is_some());
    errors.iter().take(MOST_FINDINGS).try_for_each(|finding| text.finding(finding))?;
    rest(text, errors.len(), MOST_FINDINGS, "more finding")?;
    leaks::print(text, &lost)
}

fn rest(text: &mut Text, all: usize, limit: usize, noun: &'static str) -> fmt::Result {
    match all.saturating_sub(limit) {
        0 => Ok(()),
        more => writeln!(text.out, "heapward: {} left out; `heapward run --verbose` shows all", count(more, noun)),
    }
}

pub fn notes(text: &mut Text, report: &Report) -> fmt::Result {
    report.notes.iter().try_for_each(|note| writeln!(text.out, "heapward: {}", safe(note)))
}

/// What is no finding, but bears on the verdict.
pub fn remarks(text: &mut Text, report: &Report, verbosity: Verbosity) -> fmt::Result {
    notes(text, report)?;
    unchecked(text, report, verbosity)?;
    if verbosity == Verbosity::Quiet {
        return Ok(());
    }
    for (system, why) in
        [(true, "in system programs and build tools; --all counts them"), (false, "in skipped programs")]
    {
        let aside = || report.set_aside.iter().filter(|aside| aside.system == system);
        let total = aside().fold(0u64, |sum, aside| sum.saturating_add(aside.findings));
        if total != 0 {
            let programs = names(aside().map(|aside| &aside.executable));
            writeln!(text.out, "heapward: set aside {} {why} ({programs})", Count(total, "finding"))?;
        }
    }
    if !report.possible.is_empty() {
        let bytes = Count(total_lost(&report.possible).bytes, "byte");
        writeln!(text.out, "heapward: {bytes} possibly lost, which does not fail the run; --verbose shows where")?;
    }
    if !report.suppressed.is_empty() {
        writeln!(text.out, "heapward: {} suppressed", count(report.suppressed.len(), "finding"))?;
    }
    let unused = || report.suppressions.iter().filter(|entry| entry.matches == 0);
    for entry in unused().take(verbosity.limit(MOST_LINES)) {
        let (file, name) = (safe(&entry.file), safe(&entry.name));
        writeln!(text.out, "heapward: unused suppression at {file}:{}: {name}", entry.line)?;
    }
    rest(text, unused().count(), verbosity.limit(MOST_LINES), "more unused suppression")
}

fn unchecked(text: &mut Text, report: &Report, verbosity: Verbosity) -> fmt::Result {
    let is_minor = |process: &&Process| process.set_aside && verbosity != Verbosity::Full;
    let (minor, major): (Vec<_>, Vec<_>) = report.unchecked().partition(is_minor);
    let mut groups = BTreeMap::<_, Vec<u32>>::new();
    for process in major {
        groups.entry((&process.executable, &process.reason)).or_default().push(process.pid);
    }
    for ((executable, reason), pids) in groups.iter().take(verbosity.limit(MOST_LINES)) {
        let which = match pids[..] {
            [0] => String::new(),
            [pid] => format!(" (process {pid})"),
            _ => format!(" ({})", count(pids.len(), "process")),
        };
        let name = if executable.is_empty() { "a program".into() } else { text.shorten(executable) };
        let reason = safe(reason.as_deref().unwrap_or("the reason is not known"));
        writeln!(text.out, "heapward: {WARNING}not checked{WARNING:#}: {name}{which}: {reason}")?;
    }
    rest(text, groups.len(), verbosity.limit(MOST_LINES), "more unchecked program")?;
    if !minor.is_empty() && verbosity != Verbosity::Quiet {
        let programs = names(minor.iter().map(|process| &process.executable));
        let processes = count(minor.len(), "process");
        writeln!(text.out, "heapward: not checked: {processes} of system or skipped programs ({programs})")?;
    }
    Ok(())
}

pub fn verdict(text: &mut Text, report: &Report) -> fmt::Result {
    let checked = report.processes.iter().filter(|process| process.checked).count();
    let mut coverage = format!("{} checked", count(checked, "process"));
    match report.processes.iter().filter(|it| it.crashed).count() {
        0 => {}
        crashed => write!(coverage, " ({crashed} died before the leak scan)")?,
    }
    if checked < report.processes.len() {
        write!(coverage, ", {} not", report.processes.len() - checked)?;
    }
    if report.findings.is_empty() {
        return match report.checked_anything() {
            true => writeln!(text.out, "heapward: {BOLD}no findings{BOLD:#}; {coverage}"),
            false if report.is_inconclusive() => {
                writeln!(text.out, "heapward: {ERROR}no process could be checked{ERROR:#}")
            }
            false => writeln!(text.out, "heapward: {WARNING}no process could be checked to its end{WARNING:#}"),
        };
    }
    let mut kinds = BTreeMap::<_, usize>::new();
    for finding in &report.findings {
        *kinds.entry(finding.kind).or_default() += 1;
    }
    let kinds: Vec<_> = kinds.iter().map(|(kind, number)| format!("{number} {}", kind.name())).collect();
    let total = count(report.findings.len(), "finding");
    write!(text.out, "heapward: {ERROR}{total}{ERROR:#} ({}); ", kinds.join(", "))?;
    let lost = total_lost(report.findings.iter().filter(|finding| finding.class != Some(LeakClass::Reachable)));
    if lost.blocks != 0 {
        write!(text.out, "{} lost in {}; ", Count(lost.bytes, "byte"), Count(lost.blocks, "block"))?;
    }
    writeln!(text.out, "{coverage}")
}

/// With nothing to say, the text is empty unless `says_if_clean`.
pub fn render(report: &Report, verbosity: Verbosity, says_if_clean: bool) -> Result<String, fmt::Error> {
    let mut text = Text::new();
    findings(&mut text, report, verbosity)?;
    listings::all(&mut text, report, verbosity != Verbosity::Full)?;
    remarks(&mut text, report, verbosity)?;
    let is_clean = report.findings.is_empty() && report.checked_anything();
    let says_if_clean =
        verbosity == Verbosity::Full || (verbosity == Verbosity::Normal && (says_if_clean || !text.out.is_empty()));
    if !is_clean || says_if_clean {
        verdict(&mut text, report)?;
    }
    Ok(text.out)
}

/// For the commands that wrap no program, and so have stdout to themselves.
pub fn print(report: &Report, verbosity: Verbosity) -> fmt::Result {
    // A reader that has seen enough must not change the verdict.
    let _ = io::Write::write_all(&mut anstream::stdout(), render(report, verbosity, true)?.as_bytes());
    Ok(())
}
