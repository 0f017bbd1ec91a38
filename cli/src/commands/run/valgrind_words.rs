//! Valgrind's phrases for our findings, which CTest, IDEs and scripts go by.

use super::valgrind_flags::ValgrindFlags;
use crate::analysis::TOLERATED;
use crate::model::{Amount, Descriptor, Finding, Report, Role};
use crate::terminal::safe;
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;

/// The kind in XML, and the phrase.
pub fn how_lost(class: LeakClass) -> (&'static str, &'static str) {
    match class {
        LeakClass::Direct | LeakClass::CycleHead => ("Leak_DefinitelyLost", "definitely lost"),
        LeakClass::Indirect => ("Leak_IndirectlyLost", "indirectly lost"),
        LeakClass::Possible => ("Leak_PossiblyLost", "possibly lost"),
        LeakClass::Reachable => ("Leak_StillReachable", "still reachable"),
    }
}

/// The kind in XML, and the phrase.
pub fn error(finding: &Finding) -> (&'static str, String) {
    let (writes, bytes) = finding.access.map_or((true, 1), |access| (access.writes, access.bytes.max(1)));
    match (finding.kind, finding.calls.get(&Role::Detected)) {
        (Kind::DoubleFree | Kind::InvalidFree, _) => {
            ("InvalidFree", "Invalid free() / delete / delete[] / realloc()".into())
        }
        (Kind::MismatchedFree, _) => ("MismatchedFree", "Mismatched free() / delete / delete []".into()),
        (Kind::UninitializedUse, Some(call)) if finding.size.is_some() => {
            ("SyscallParam", format!("Syscall param {}(buf) points to uninitialised byte(s)", safe(call)))
        }
        (Kind::UninitializedUse, _) => ("UninitValue", "Use of uninitialised value of size 8".into()),
        // CTest does not count Valgrind's own phrase for this.
        (Kind::Overlap, _) => ("Overlap", format!("Invalid write of size {bytes}: Source and destination overlap")),
        _ if writes => ("InvalidWrite", format!("Invalid write of size {bytes}")),
        _ => ("InvalidRead", format!("Invalid read of size {bytes}")),
    }
}

/// `indirect` is the bytes that these blocks hold, where they are shown as one.
pub fn loss_record(
    Amount { bytes, blocks }: Amount,
    indirect: u64,
    class: LeakClass,
    index: usize,
    records: usize,
) -> String {
    let bytes = match indirect {
        0 => bytes.to_string(),
        _ => format!("{} ({bytes} direct, {indirect} indirect)", bytes.saturating_add(indirect)),
    };
    format!("{bytes} bytes in {blocks} blocks are {} in loss record {} of {records}", how_lost(class).1, index + 1)
}

pub fn open_descriptor(descriptor: &Descriptor) -> String {
    let what = descriptor.family.as_ref().map_or("file descriptor".into(), |family| format!("{} socket", safe(family)));
    format!("Open {what} {}: {}", descriptor.number, safe(&descriptor.target)).trim_end().into()
}

pub fn errors(report: &Report) -> impl Iterator<Item = &Finding> {
    report.findings.iter().filter(|finding| finding.kind != Kind::Leak)
}

/// Every leak that no suppression file silenced.
pub fn leaks(report: &Report) -> impl Iterator<Item = (&Finding, LeakClass)> {
    let tolerated = report.suppressed.iter().filter(|finding| finding.suppressed_by.as_deref() == Some(TOLERATED));
    let all = report.findings.iter().chain(&report.possible).chain(tolerated).chain(&report.reachable);
    all.filter_map(|finding| Some((finding, finding.leak_class()?)))
}

pub fn shown_leaks<'a>(flags: &ValgrindFlags, report: &'a Report) -> Vec<(&'a Finding, LeakClass)> {
    // Reachable blocks have stacks only if some flag asked for them, which may be our own.
    let is_asked_for = |finding: &Finding, class| {
        class == LeakClass::Reachable && !flags.fails(class) && !finding.stack(Role::Allocated).is_empty()
    };
    leaks(report).filter(|&(finding, class)| flags.shows(class) || is_asked_for(finding, class)).collect()
}
