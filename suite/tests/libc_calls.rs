//! Every wrapped libc function, against every fault that a buffer can have.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use heapward_suite::{Run, command, compile, heapward, library_path, preloaded, repository};
use regex::Regex;
use serde_json::Value;
use tempfile::TempDir;

static SOURCE: LazyLock<PathBuf> = LazyLock::new(|| repository().join("c_tests/libc/lib/every_call.c"));

fn build() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let program = directory.path().join("every_call");
    let flags = ["-fno-builtin", "-U_FORTIFY_SOURCE", "-Wno-stringop-overflow", "-Wno-format-security"];
    compile(&SOURCE, &program, &flags).unwrap();
    (directory, program)
}

/// The lines that make a call, by number.
fn calls() -> BTreeMap<u64, String> {
    let source = fs::read_to_string(&*SOURCE).unwrap();
    let lines = (1..).zip(source.lines().map(|line| line.trim().to_owned()));
    lines.filter(|(_, line)| line.starts_with("TRY(")).collect()
}

fn words(text: &str) -> BTreeSet<String> {
    let word = Regex::new(r"\w+").unwrap();
    word.find_iter(text).map(|found| found.as_str().to_owned()).collect()
}

fn each_call_gives_one_finding(fault: &str, kind: &str) {
    let (directory, program) = build();
    let report = directory.path().join("report.json");
    for (mode, options) in [("guard", ""), ("check", "guard_budget=0")] {
        let outcome = heapward()
            .args(["run", &format!("--mode={mode}"), &format!("--json={}", report.display()), "--"])
            .arg(&program)
            .arg(fault)
            .env("HEAPWARD_OPTIONS", options)
            .current_dir(directory.path())
            .run();
        assert_eq!(outcome.status.code(), Some(23), "{mode}: {outcome}");
        let report: Value = serde_json::from_slice(&fs::read(&report).unwrap()).unwrap();
        let mut unreported = calls();
        for finding in report["findings"].as_array().unwrap() {
            let line = finding["stacks"]["detected"][0]["line"].as_u64();
            let text = line.and_then(|line| unreported.remove(&line));
            let call = finding["calls"]["detected"].as_str().unwrap_or_default();
            let names_call = |text: &String| words(text).contains(call);
            let is_right = text.as_ref().is_some_and(names_call) && finding["kind"] == kind && finding["count"] == 1;
            assert!(is_right, "{mode}: {text:?} gives {finding:#}");
        }
        assert!(unreported.is_empty(), "{mode}: no finding for {unreported:#?}");
    }
}

#[test]
fn a_block_that_is_one_character_short() {
    each_call_gives_one_finding("one-short", "heap-overflow");
}

#[test]
fn a_block_that_is_far_too_short() {
    each_call_gives_one_finding("far-short", "heap-overflow");
}

#[test]
fn a_pointer_before_its_block() {
    each_call_gives_one_finding("before", "heap-underflow");
}

#[test]
fn a_freed_block() {
    each_call_gives_one_finding("freed", "use-after-free");
}

#[test]
fn a_dead_local() {
    each_call_gives_one_finding("dead", "stack-use-after-return");
}

#[test]
fn a_block_of_the_exact_size_gives_the_results_and_errno_of_glibc() {
    let (directory, program) = build();
    let native = command(&program).arg("none").current_dir(directory.path()).run();
    assert_eq!(native.stderr.lines().count(), calls().len(), "{native}");
    for options in ["mode=fast", "bounds=0", "guard_budget=0", "mode=guard", "mode=guard:guard_side=before"] {
        let outcome = preloaded(&program, options).arg("none").current_dir(directory.path()).run();
        assert!(outcome.status.success(), "{options}: {outcome}");
        assert_eq!(outcome.stderr, native.stderr, "{options}");
        assert_eq!(outcome.stdout, native.stdout, "{options}");
    }
}

/// The exports that jump through a word in `libc_calls`, which are the wrappers, and the library's disassembly.
fn wrappers_and_code() -> (BTreeSet<String>, String) {
    let listing = command("objdump").args(["-d", "--no-show-raw-insn"]).arg(library_path()).run();
    assert!(listing.status.success(), "{listing}");
    let export = Regex::new(r"<(\w+)(?:@.*)?>:\n.*\tmov +.*\(%rip\),%r11.*libc_calls").unwrap();
    let names = export.captures_iter(&listing.stdout).map(|found| found[1].to_owned());
    (names.collect(), listing.stdout)
}

#[test]
fn every_wrapper_is_tried() {
    let (wrappers, _) = wrappers_and_code();
    // These cannot be compared with glibc's, which may lack them.
    let newer = include_str!("../../c_tests/libc/newer_functions.c");
    let tried = words(&(calls().into_values().collect::<String>() + newer));
    let untried: Vec<_> = wrappers.difference(&tried).collect();
    assert_eq!(untried, ["__stack_chk_fail"]);
}

#[test]
fn the_library_never_calls_its_own_memory_wrappers() {
    let (wrappers, code) = wrappers_and_code();
    let relocations = command("objdump").arg("-R").arg(library_path()).run();
    assert!(relocations.status.success(), "{relocations}");
    for name in ["memcpy", "memmove", "memset", "memcmp", "bcmp", "strlen"] {
        assert!(wrappers.contains(name), "{name} is not wrapped");
        let call = Regex::new(&format!("<{name}(@.*)?>\n")).unwrap();
        assert!(!call.is_match(&code), "{name} is called directly");
        assert!(!words(&relocations.stdout).contains(name), "{name} is called through the loader");
    }
}
