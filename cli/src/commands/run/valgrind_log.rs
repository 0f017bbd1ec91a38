//! Our reports with `==PID==` before each line, each under the phrase that CTest and scripts count.

use super::valgrind_flags::ValgrindFlags;
use super::valgrind_words as words;
use crate::analysis::{Analysis, suppress};
use crate::model::{Amount, Finding, Report};
use crate::output::listings;
use crate::output::summary::{self, Verbosity, total_lost};
use crate::output::text::Text;
use crate::terminal::safe;
use heapward_wire::finding::LeakClass;
use std::fmt::{self, Write};

fn totals(report: &Report, out: &mut String) -> fmt::Result {
    let is_scanned = report.processes.iter().any(|process| !process.set_aside && process.reachable.is_some());
    if is_scanned {
        writeln!(out, "LEAK SUMMARY:")?;
        for class in [LeakClass::Direct, LeakClass::Indirect, LeakClass::Possible, LeakClass::Reachable] {
            let row = words::how_lost(class);
            let leaks = words::leaks(report).filter(|leak| words::how_lost(leak.1) == row);
            let Amount { bytes, blocks } = total_lost(leaks.map(|leak| leak.0));
            writeln!(out, "{:>18}: {bytes} bytes in {blocks} blocks", row.1)?;
        }
        let is_whole =
            report.processes.iter().all(|process| process.set_aside || (process.checked && !process.crashed));
        let has_suppressed = report.suppressed.iter().any(|finding| finding.lost.is_some());
        if is_whole && !has_suppressed && words::leaks(report).next().is_none() {
            writeln!(out, "All heap blocks were freed -- no leaks are possible")?;
        }
    }
    let tally = |findings: &[Finding]| {
        let errors = findings.iter().fold(0u64, |sum, finding| sum.saturating_add(finding.count.max(1)));
        (errors, findings.len())
    };
    let ((errors, contexts), (silenced, entries)) = (tally(&report.findings), tally(&report.suppressed));
    writeln!(out, "ERROR SUMMARY: {errors} errors from {contexts} contexts (suppressed: {silenced} from {entries})")
}

fn descriptors(text: &mut Text, report: &Report, verbosity: Verbosity) -> fmt::Result {
    let lists = || report.processes.iter().filter_map(|process| Some((process, process.descriptors.as_ref()?)));
    let has_many = lists().count() > 1;
    for (process, list) in lists().filter(|(_, list)| !list.listed.is_empty() || verbosity != Verbosity::Quiet) {
        writeln!(text.out, "FILE DESCRIPTORS: {} open ({} std) at exit.", list.open, list.standard)?;
        if has_many {
            writeln!(text.out, "  In process {}: {}", process.pid, safe(&process.command))?;
        }
        for descriptor in &list.listed {
            writeln!(text.out, "{}", words::open_descriptor(descriptor))?;
            listings::origin(text, descriptor)?;
            writeln!(text.out)?;
        }
    }
    Ok(())
}

fn show(text: &mut Text, flags: &ValgrindFlags, phrase: String, finding: &Finding) -> fmt::Result {
    let [begin, end] =
        flags.markers.each_ref().map(|it| if it.is_empty() { "".into() } else { format!("{}\n", safe(it)) });
    writeln!(text.out, "{begin}{phrase}")?;
    text.finding(finding)?;
    text.out.write_str(&end)
}

fn with_pid(text: &Text) -> String {
    text.out.lines().map(|line| format!("=={}== {line}\n", std::process::id())).collect()
}

pub fn render_error(flags: &ValgrindFlags, finding: &Finding) -> Result<String, fmt::Error> {
    let mut text = Text::new();
    show(&mut text, flags, words::error(finding).1, finding)?;
    Ok(with_pid(&text))
}

fn findings(text: &mut Text, flags: &ValgrindFlags, report: &Report, verbosity: Verbosity) -> fmt::Result {
    let mut errors = words::errors(report).filter(|finding| !finding.is_printed);
    errors.try_for_each(|finding| show(text, flags, words::error(finding).1, finding))?;
    descriptors(text, report, verbosity)?;
    let shown = words::shown_leaks(flags, report);
    shown.iter().enumerate().try_for_each(|(index, &(finding, class))| {
        show(text, flags, words::loss_record(finding.lost.unwrap_or_default(), 0, class, index, shown.len()), finding)
    })
}

/// Beside XML, the log has only what the XML has no place for.
pub fn render(flags: &ValgrindFlags, analysis: &Analysis, verbosity: Verbosity) -> Result<String, fmt::Error> {
    let (report, is_alone) = (&analysis.report, flags.xml.is_none());
    let mut text = Text::new();
    if is_alone {
        findings(&mut text, flags, report, verbosity)?;
    }
    // Each test uses few of a project's suppressions, so they are listed only on request.
    let is_detailed = flags.lists_suppressions || verbosity == Verbosity::Full;
    summary::remarks(&mut text, report, if is_detailed { Verbosity::Full } else { Verbosity::Quiet })?;
    if report.findings.is_empty() && !report.checked_anything() {
        summary::verdict(&mut text, report)?;
    } else if is_alone && (verbosity != Verbosity::Quiet || is_detailed) {
        totals(report, &mut text.out)?;
    }

    let mut log = with_pid(&text);
    if is_alone && flags.prints_suppressions {
        let mut entries = analysis.generated.clone();
        entries.extend(words::shown_leaks(flags, report).into_iter().map(|(finding, _)| suppress::generate(finding)));
        log.extend(entries);
    }
    Ok(log)
}
