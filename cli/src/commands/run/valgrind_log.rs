//! Our reports with `==PID==` before each line, each under the phrase that CTest and scripts count.

use super::valgrind_flags::ValgrindFlags;
use crate::analysis::{Analysis, TOLERATED};
use crate::model::{Amount, Finding, Report, Role};
use crate::output::summary::{self, Verbosity, total_lost};
use crate::output::text::Text;
use crate::terminal::safe;
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;
use std::fmt::{self, Write};

fn how_lost(class: LeakClass) -> &'static str {
    match class {
        LeakClass::Direct | LeakClass::CycleHead => "definitely lost",
        LeakClass::Indirect => "indirectly lost",
        LeakClass::Possible => "possibly lost",
    }
}

fn error_phrase(finding: &Finding) -> String {
    let (writes, bytes) = finding.access.map_or((true, 1), |access| (access.writes, access.bytes.max(1)));
    match (finding.kind, finding.calls.get(&Role::Detected)) {
        (Kind::DoubleFree | Kind::InvalidFree, _) => "Invalid free() / delete / delete[] / realloc()".into(),
        (Kind::MismatchedFree, _) => "Mismatched free() / delete / delete []".into(),
        (Kind::UninitializedUse, Some(call)) if finding.size.is_some() => {
            format!("Syscall param {}(buf) points to uninitialised byte(s)", safe(call))
        }
        (Kind::UninitializedUse, _) => "Use of uninitialised value of size 8".into(),
        // CTest does not count Valgrind's own phrase for this.
        (Kind::Overlap, _) => {
            format!("Invalid write of size {bytes}: Source and destination overlap")
        }
        _ => format!("Invalid {} of size {bytes}", if writes { "write" } else { "read" }),
    }
}

/// Every leak that no suppression file silenced.
fn leaks(report: &Report) -> impl Iterator<Item = (&Finding, LeakClass)> {
    let tolerated = report.suppressed.iter().filter(|finding| finding.suppressed_by.as_deref() == Some(TOLERATED));
    let all = report.findings.iter().chain(&report.possible).chain(tolerated);
    all.filter_map(|finding| Some((finding, finding.leak_class()?)))
}

fn totals(report: &Report, out: &mut String) -> fmt::Result {
    let lost = |words| total_lost(leaks(report).filter(|leak| how_lost(leak.1) == words).map(|leak| leak.0));
    let counted = report.processes.iter().filter(|process| !process.set_aside);
    if let Some(reachable) = counted.filter_map(|process| process.reachable).reduce(Amount::plus) {
        writeln!(out, "LEAK SUMMARY:")?;
        let rows = ["definitely lost", "indirectly lost", "possibly lost"].map(|words| (words, lost(words)));
        for (words, Amount { bytes, blocks }) in rows.into_iter().chain([("still reachable", reachable)]) {
            writeln!(out, "{words:>18}: {bytes} bytes in {blocks} blocks")?;
        }
    }
    let tally = |findings: &[Finding]| {
        let errors = findings.iter().fold(0u64, |sum, finding| sum.saturating_add(finding.count.max(1)));
        (errors, findings.len())
    };
    let ((errors, contexts), (silenced, entries)) = (tally(&report.findings), tally(&report.suppressed));
    writeln!(out, "ERROR SUMMARY: {errors} errors from {contexts} contexts (suppressed: {silenced} from {entries})")
}

pub fn render(flags: &ValgrindFlags, analysis: &Analysis, verbosity: Verbosity) -> Result<String, fmt::Error> {
    let report = &analysis.report;
    let mut text = Text::new();
    for finding in report.findings.iter().filter(|finding| finding.kind != Kind::Leak) {
        writeln!(text.out, "{}", error_phrase(finding))?;
        text.finding(finding)?;
    }
    let is_shown = |&(finding, class): &(&Finding, LeakClass)| match &flags.shown_leaks {
        _ if flags.only_sums_leaks => false,
        Some(classes) => classes.contains(&class),
        None => class != LeakClass::Possible || (flags.failing_leaks.is_some() && finding.suppressed_by.is_none()),
    };
    let shown: Vec<_> = leaks(report).filter(is_shown).collect();
    for (index, &(finding, class)) in shown.iter().enumerate() {
        let Amount { bytes, blocks } = finding.lost.unwrap_or_default();
        let (how, record, records) = (how_lost(class), index + 1, shown.len());
        writeln!(text.out, "{bytes} bytes in {blocks} blocks are {how} in loss record {record} of {records}")?;
        text.finding(finding)?;
    }
    // Each test uses few of a project's suppressions, so they are listed only on request.
    let is_detailed = flags.lists_suppressions || verbosity == Verbosity::Full;
    summary::remarks(&mut text, report, if is_detailed { Verbosity::Full } else { Verbosity::Quiet })?;
    if report.findings.is_empty() && !report.checked_anything() {
        summary::verdict(&mut text, report)?;
    } else if verbosity != Verbosity::Quiet || is_detailed {
        totals(report, &mut text.out)?;
    }

    let pid = std::process::id();
    let mut log: String = text.out.lines().map(|line| format!("=={pid}== {line}\n")).collect();
    if flags.prints_suppressions {
        log.extend(analysis.generated.iter().map(String::as_str));
    }
    Ok(log)
}
