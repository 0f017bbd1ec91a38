//! The lines that `heapward uninit` names.

mod command_support;
mod rerun_support;

use command_support::{Project, kinds, status};
use heapward_suite::repository;
use rerun_support::{Subject, lines};
use std::collections::BTreeSet;

const CASES: &str = "tag,difference,scaled,sum,lookup,real,returned,argument,global,copied,counter,bit,boolean,\
                     choice,unterminated,grown";

/// The program from gcc and from clang, at `-O0` and at `-O2`.
fn builds(file: &str) -> impl Iterator<Item = (Subject, String)> {
    let source = repository().join("suite/tests/programs/reruns").join(file);
    let clang = if file.ends_with(".c") { "clang" } else { "clang++ -std=c++17" };
    [(false, "-O0"), (false, "-O2"), (true, "-O0"), (true, "-O2")].into_iter().map(move |(is_clang, level)| {
        let subject = Subject::new(file, &[if is_clang { "-E" } else { level }, "-w"]);
        if is_clang {
            subject.project.shell(&format!("rm t; {clang} -g {level} '{}' -o t", source.display()));
        }
        (subject, format!("{level}, clang: {is_clang}"))
    })
}

#[test]
fn each_use_is_one_finding_at_its_line() {
    for (subject, build) in builds("uses.c") {
        let (outcome, json) = subject.search(&["uninit", "./t", CASES]);
        let expected: BTreeSet<_> = CASES.split(',').flat_map(|case| subject.marked(case)).collect();
        assert_eq!(lines(&json, "detected"), expected, "{build}: {outcome}");
        assert_eq!((status(&outcome), kinds(&json)), (23, vec!["uninitialized-use"; expected.len()]), "{build}");
        let allocated = lines(&json, "allocated");
        assert!(allocated.len() == expected.len() && !allocated.contains(&0), "{build}: {outcome}");
        for site in ["tag_site", "copied_site", "grown_site"] {
            assert!(subject.marked(site).is_subset(&allocated), "{build}, {site}: {outcome}");
        }
        let (outcome, _) = subject.search(&["uninit", "./t", CASES, "fixed"]);
        assert_eq!((status(&outcome), outcome.stderr.as_str()), (0, ""), "{build}");
    }
}

#[test]
fn correct_code_on_partly_written_memory_is_silent() {
    for (subject, build) in builds("partly_written.cpp") {
        let (outcome, json) = subject.search(&["uninit", "./t"]);
        assert_eq!((status(&outcome), outcome.stderr.as_str()), (0, ""), "{build}");
        // More than the comparison of results takes.
        assert!(json["reruns"]["runs"].as_u64().unwrap() > 8, "{build}");
    }
}

#[test]
fn a_branch_on_a_value_before_its_flag_is_no_use() {
    let project = Project::new();
    let source = r#"#include "test.h"
        int main(int argc, char **argv) {
            int *optional = hide(malloc(8));
            optional[1] = 0;
            if (argc > 1) __asm__ volatile("cmpl $5, (%0); jne 1f; nop; 1:" : : "r"(optional) : "memory", "cc");
            __asm__ volatile("cmpl $5, (%0); jne 1f; cmpb $0, 4(%0); je 1f; ud2; 1:" : : "r"(optional) : "memory", "cc");
            free(optional);
        }"#;
    project.build("early.c", source, &["-w"]);
    project.shell("$HEAPWARD uninit ./early");
    let outcome = project.try_shell("$HEAPWARD uninit --json=r ./early unguarded");
    assert_eq!(lines(&project.json("r"), "detected"), [5].into(), "{outcome}");
}

#[test]
fn a_use_is_described_and_takes_valgrinds_suppressions() {
    let subject = Subject::new("uses.c", &["-w"]);
    let (outcome, json) = subject.search(&["uninit", "--sarif=s", "./t", "scaled,lookup"]);
    let ending = "depends on heap memory that was never written, at offset";
    assert_eq!(json["findings"][0]["message"], format!("a branch {ending} 4 of a 48-byte block"), "{outcome}");
    assert_eq!(json["findings"][1]["message"], format!("an address {ending} 0 of a 48-byte block"));
    let place = &subject.project.json("s")["runs"][0]["results"][0]["locations"][0]["physicalLocation"];
    assert_eq!(place["region"]["startLine"].as_u64(), subject.marked("scaled").pop_first());

    subject.project.write("known", "{\na\nMemcheck:Cond\nfun:scaled\n}\n{\nb\nMemcheck:Value8\nfun:lookup\n}\n");
    let (outcome, json) = subject.search(&["uninit", "--suppressions=known", "./t", "scaled,lookup,tag"]);
    assert_eq!(lines(&json, "detected"), subject.marked("tag"), "{outcome}");
    assert_eq!(json["suppressed"].as_array().unwrap().len(), 2);
}

#[test]
fn a_command_that_does_not_repeat_still_has_its_lines_named() {
    let subject = Subject::new("uses.c", &["-w"]);
    let (outcome, json) = subject.search(&["uninit", "sh", "-c", "./t tag; echo $$"]);
    assert_eq!((status(&outcome), lines(&json, "detected")), (23, subject.marked("tag")), "{outcome}");
    assert!(outcome.stderr.contains("does not repeat"), "{outcome}");
}

#[test]
fn a_use_and_the_difference_that_it_makes_are_one_finding() {
    let project = Project::new();
    let source = r#"#include "test.h"
        int main(void) {
            int **lengths = hide(malloc(8));
            if (*lengths && **lengths) puts("set");
            free(lengths);
        }"#;
    project.build("crash.c", source, &[]);
    let outcome = project.try_shell("$HEAPWARD uninit --json=r ./crash");
    let json = project.json("r");
    assert_eq!((status(&outcome), kinds(&json)), (23, vec!["uninitialized-use"]), "{outcome}");
    assert_eq!([lines(&json, "allocated"), lines(&json, "detected")], [[3].into(), [4].into()]);
    assert!(json["findings"][0]["difference"].is_object(), "{outcome}");
}

#[test]
fn bytes_that_are_declared_defined_are_no_finding() {
    let subject = Subject::new("declared.c", &["-w"]);
    let (outcome, _) = subject.search(&["uninit", "./t"]);
    assert!(status(&outcome) == 0 && outcome.stderr.contains("1 allocation site were not checked"), "{outcome}");
    let (outcome, json) = subject.search(&["uninit", "./t", "both"]);
    assert_eq!((status(&outcome), lines(&json, "allocated")), (23, subject.marked("other")), "{outcome}");
}
