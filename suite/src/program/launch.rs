//! One run of a built program, and the verdict on it.

use std::ffi::OsString;
use std::fs;
use std::os::unix::process::ExitStatusExt;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;

use super::build::Built;
use super::expect::{Expected, check_findings};
use super::header::Case;
use crate::{Outcome, Run, command_path, library_path};

const FINDINGS: i32 = 23;
const ABORTED: i32 = 128 + libc::SIGABRT;
const REPORT_FILE: &str = "heapward-report.json";

#[derive(Clone, Copy, PartialEq)]
enum Launch {
    Glibc,
    ByHand,
    Command,
}

pub fn check(built: &Built, case: &Case, mode: &str, options: &str) -> Result<()> {
    let launch = match mode {
        "glibc" => Launch::Glibc,
        _ if case.by_hand => Launch::ByHand,
        _ => Launch::Command,
    };
    let expected: Vec<Expected> = match mode {
        "fast" => case.findings.iter().map(Expected::without_block_records).collect(),
        _ => case.findings.clone(),
    };
    let outcome = built.command(case, &launcher(built, launch, mode, options)).run_with_input(case.stdin.as_bytes());

    let findings = match launch {
        Launch::Command => check_report(built, case, &expected),
        Launch::ByHand => check_text(built, case, &expected, &outcome.stderr),
        Launch::Glibc => Ok(()),
    };
    let statuses = match case.statuses.is_empty() {
        true => usual_statuses(launch, mode, &expected),
        false => case.statuses.clone(),
    };
    findings.and_then(|()| check_outcome(case, &statuses, &outcome)).map_err(|error| anyhow!("{error:#}\n{outcome}"))
}

/// Goes through `env`, so that a shell that sets limits first is not checked itself.
fn launcher(built: &Built, launch: Launch, mode: &str, options: &str) -> Vec<OsString> {
    let ours = (launch == Launch::ByHand).then(library_path);
    let preloads = ours.iter().chain(&built.preloads);
    let preloads: Vec<_> = preloads.map(|path| path.display().to_string()).collect();
    let mut words = vec!["/usr/bin/env".to_owned()];
    if !preloads.is_empty() {
        words.push(format!("LD_PRELOAD={}", preloads.join(":")));
    }
    match launch {
        Launch::Glibc => {}
        Launch::ByHand => words.push(format!("HEAPWARD_OPTIONS=mode={mode} {options}")),
        Launch::Command => words.extend([
            format!("HEAPWARD_OPTIONS={options}"),
            command_path().display().to_string(),
            "run".to_owned(),
            format!("--mode={mode}"),
            format!("--json={REPORT_FILE}"),
            "--".to_owned(),
        ]),
    }
    words.into_iter().map(Into::into).collect()
}

fn check_report(built: &Built, case: &Case, expected: &[Expected]) -> Result<()> {
    let path = built.directory().join(REPORT_FILE);
    let text = fs::read(&path).context("heapward wrote no JSON report")?;
    // The next run must not pass on this one's report.
    fs::remove_file(&path)?;
    let report: Value = serde_json::from_slice(&text).context("the report is not JSON")?;
    let findings = report["findings"].as_array();
    let findings = findings.context("the report has no list of findings")?;
    check_findings(expected, findings, &built.markers)?;
    case.json.iter().try_for_each(|fact| fact.check(&report))
}

/// Without the command there is only text: it must name each kind and each marked line.
fn check_text(built: &Built, case: &Case, expected: &[Expected], stderr: &str) -> Result<()> {
    let reported = stderr.contains("heapward:");
    if expected.is_empty() {
        ensure!(!reported || !case.stderr.is_empty(), "expected no report");
        return Ok(());
    }
    ensure!(reported, "expected a report");
    for finding in expected {
        ensure!(stderr.contains(&finding.kind), "no {} report", finding.kind);
        for (_, names) in finding.marked_stacks(&built.markers) {
            for name in names {
                let marked = built.markers.named(&name);
                let shown = |at: &&(String, u64)| stderr.contains(&format!("{}:{}", at.0, at.1));
                ensure!(marked.iter().any(shown), "no mention of {name}, {marked:?}");
            }
        }
    }
    Ok(())
}

fn usual_statuses(launch: Launch, mode: &str, expected: &[Expected]) -> Vec<i32> {
    let harmless = |finding: &Expected| matches!(&*finding.kind, "leak" | "mismatched-free");
    match launch {
        _ if expected.is_empty() => vec![0],
        Launch::Command if mode == "fast" => vec![FINDINGS, ABORTED],
        Launch::Command => vec![FINDINGS],
        Launch::ByHand if !expected.iter().all(harmless) => vec![ABORTED],
        Launch::ByHand | Launch::Glibc => vec![0],
    }
}

fn check_outcome(case: &Case, statuses: &[i32], outcome: &Outcome) -> Result<()> {
    let signalled = outcome.status.signal().map(|signal| 128 + signal);
    let status = outcome.status.code().or(signalled);
    ensure!(status.is_some_and(|status| statuses.contains(&status)), "expected a status in {statuses:?}");
    for text in &case.stdout {
        ensure!(outcome.stdout.contains(text), "stdout lacks `{text}`");
    }
    for text in &case.stderr {
        ensure!(outcome.stderr.contains(text), "stderr lacks `{text}`");
    }
    for text in &case.not_stderr {
        ensure!(!outcome.stderr.contains(text), "stderr has `{text}`");
    }
    Ok(())
}
