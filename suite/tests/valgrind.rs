//! Holds the label of each program in `c_tests/` against Valgrind, which shares none of our mechanisms.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;

use anyhow::{Result, ensure};
use heapward_suite::Run;
use heapward_suite::program::{Built, Case, Program};
use libtest_mimic::{Arguments, Completion, Trial};
use regex::Regex;

/// Words of a Valgrind report, and the kinds that it stands for.
const REPORTS: [(&str, &[&str]); 7] = [
    ("Invalid free()", &["double-free", "invalid-free"]),
    ("Mismatched free()", &["mismatched-free"]),
    (
        "Invalid read|Invalid write|unaddressable byte|Jump to the invalid address",
        &[
            "heap-overflow",
            "heap-underflow",
            "use-after-free",
            "bad-pointer",
            "stack-use-after-return",
            "uninitialized-use",
        ],
    ),
    ("Bad permissions for mapped region|Stack overflow in thread", &["bad-pointer"]),
    ("uninitialised", &["uninitialized-use"]),
    ("Source and destination overlap", &["overlap"]),
    ("are definitely lost", &["leak"]),
];

fn main() -> Result<()> {
    let trials = Program::all()?.into_iter().map(|program| {
        Trial::ignorable_test(program.name.clone(), move || {
            check(&program).map_err(|error| format!("{error:#}").into())
        })
    });
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit()
}

/// A program whose header explains a difference is listed as ignored, with that reason.
fn check(program: &Program) -> Result<Completion> {
    let header = program.header()?;
    if let Some(reason) = &header.valgrind {
        return Ok(Completion::ignored_with(reason));
    }
    for twin in header.twins() {
        let built = Built::new(&program.source, &header, twin)?;
        let case = &header.cases(twin)[0];
        let log = memcheck(&built, case)?;
        compare(case, &log).map_err(|error| anyhow::anyhow!("{twin}: {error}\n{log:.3000}"))?;
    }
    Ok(Completion::Completed)
}

fn memcheck(built: &Built, case: &Case) -> Result<String> {
    let launcher =
        ["valgrind", "--leak-check=full", "--show-leak-kinds=definite", "--fair-sched=yes", "--log-file=log.%p"];
    let outcome = built.command(case, &launcher.map(OsString::from)).run_with_input(case.stdin.as_bytes());
    // A program that stopped early has not shown that it is clean.
    let must_succeed = case.findings.is_empty() && case.statuses.is_empty();
    ensure!(!must_succeed || outcome.status.success(), "under Valgrind: {outcome}");
    let mut log = String::new();
    for entry in fs::read_dir(built.directory())? {
        let path = entry?.path();
        if path.file_stem().is_some_and(|stem| stem == "log") {
            log += &String::from_utf8_lossy(&fs::read(path)?);
        }
    }
    Ok(log)
}

fn compare(case: &Case, log: &str) -> Result<()> {
    ensure!(log.contains("ERROR SUMMARY"), "Valgrind did not finish");
    let labels: BTreeSet<&str> = case.findings.iter().map(|f| f.kind.as_str()).collect();
    let mut confirmed = BTreeSet::new();
    for (words, kinds) in REPORTS {
        if words.split('|').any(|words| log.contains(words)) {
            // Valgrind often goes on to report what follows from an error, such as the leak after a bad free.
            let follows = labels.iter().any(|&label| label != "leak");
            let labelled = kinds.iter().any(|kind| labels.contains(kind));
            ensure!(labelled || follows, "only Valgrind reports {words}");
            confirmed.extend(kinds);
        }
    }
    let unconfirmed: Vec<_> = labels.difference(&confirmed).collect();
    ensure!(unconfirmed.is_empty(), "Valgrind does not report {unconfirmed:?}");

    let labelled_bytes = case.findings.iter().map(|f| f.number("bytes"));
    if let Some(labelled) = labelled_bytes.sum::<Option<u64>>().filter(|&bytes| bytes > 0) {
        let totals = Regex::new(r"(?:definitely|indirectly) lost: ([\d,]+) bytes")?;
        let totals = totals.captures_iter(log).map(|c| c[1].replace(',', "").parse::<u64>());
        let lost: u64 = totals.sum::<Result<_, _>>()?;
        ensure!(lost == labelled, "Valgrind finds {lost} bytes lost, not {labelled}");
    }
    Ok(())
}
