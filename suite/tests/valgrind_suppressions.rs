//! Round trips: the entries that Valgrind writes for a program silence it here too, and only it.

mod command_support;

use command_support::{Project, status};
use heapward_suite::system_library;
use heapward_wire::image::Image;
use regex::Regex;
use serde_json::Value;
use std::fs;

const SOURCE: &str = include_str!("programs/suppressed.cpp");
/// With these words before it, a program has a glibc whose debug information cannot be found.
const BARE_GLIBC: &str = "env LD_LIBRARY_PATH=bare";

fn project() -> Project {
    let project = Project::new();
    project.build("t.cpp", SOURCE, &["-w"]);
    project
}

fn entries_from_valgrind(project: &Project, launcher: &str, flags_and_program: &str) -> String {
    let flags = "-q --leak-check=full --gen-suppressions=all --log-file=log";
    project.shell(&format!("{launcher} valgrind {flags} {flags_and_program} >/dev/null"));
    project.read("log").lines().filter(|line| !line.starts_with("==")).map(|line| format!("{line}\n")).collect()
}

fn findings(project: &Project, entries: &str, program: &str) -> Vec<Value> {
    project.write("s", entries);
    let words = ["--only=*", "--suppressions=s", "--"].into_iter().chain(program.split_whitespace());
    let (outcome, json) = project.check(&words.collect::<Vec<_>>());
    let findings = json["findings"].as_array().unwrap().clone();
    assert_eq!(status(&outcome), if findings.is_empty() { 0 } else { 23 }, "{outcome}");
    findings
}

fn assert_silenced(project: &Project, entries: &str, program: &str) {
    let left = findings(project, entries, program);
    assert!(left.is_empty(), "{program}: {} left, such as {:#}\nwith\n{entries}", left.len(), left[0]);
}

/// The function of `suppressed.cpp` that each finding is in, if that has a name of its own.
fn cases(findings: &[Value]) -> Vec<String> {
    let name = Regex::new(r#""function":"((?:leak|error)_\w+)""#).unwrap();
    let mut cases: Vec<String> =
        findings.iter().filter_map(|it| Some(name.captures(&it["stacks"].to_string())?[1].to_owned())).collect();
    cases.sort();
    cases.dedup();
    cases
}

#[test]
fn each_entry_silences_its_own_finding_and_no_other() {
    let project = project();
    let entries = entries_from_valgrind(&project, "", "./t");
    for name in ["fun:clone", "fun:(below main)", "@@GLIBC", "fun:bcmp", "fun:__vfprintf_internal", "Memcheck:Param"] {
        assert!(entries.contains(name), "this Valgrind does not write {name}:\n{entries}");
    }
    let all = findings(&project, "", "./t");
    // Two of the cases leak in a thread of their own.
    assert_eq!(cases(&all).len(), SOURCE.matches("CASE(leak").count() + SOURCE.matches("CASE(error").count() - 2);
    assert_silenced(&project, &entries, "./t");

    for half in [0, 1] {
        let wanted: Vec<String> = cases(&all).into_iter().skip(half).step_by(2).collect();
        let is_wanted = |entry: &&str| wanted.iter().any(|case| entry.contains(&format!("fun:{case}\n")));
        let others: String = entries.split_inclusive("\n}\n").filter(|entry| !is_wanted(entry)).collect();
        assert_eq!(cases(&findings(&project, &others, "./t")), wanted);
    }
}

#[test]
fn entries_for_something_else_silence_nothing() {
    let project = project();
    let entries = entries_from_valgrind(&project, "", "./t");
    let mut wrong = String::new();
    for (entry_part, replacement) in [
        (r"(?m)^ +fun:(leak_|error_|_Z\w*(thread|once))", "fun:other_$1"),
        (r"(?m)^ +fun:(leak_|error_|_Z\w*(thread|once))", "fun:inserted\nfun:$1"),
        (r"Memcheck:(Addr\d+|Free)", "Memcheck:Overlap"),
        (r"Memcheck:Param\s+\S+", "Memcheck:Cond"),
        (r"write\(buf\)", "write(fd)"),
        (r"fun:bcmp", "fun:memmove"),
        (r"definite", "reachable"),
    ] {
        let part = Regex::new(entry_part).unwrap();
        let changed: Vec<_> = entries.split_inclusive("\n}\n").filter(|entry| part.is_match(entry)).collect();
        assert!(!changed.is_empty(), "{entry_part}");
        wrong.extend(changed.iter().map(|entry| part.replace(entry, replacement)));
    }
    project.write("s", wrong);
    let (outcome, json) = project.check(&["--verbose", "--suppressions=s", "./t"]);
    let used: Vec<_> = json["suppressions"].as_array().unwrap().iter().filter(|it| it["matches"] != 0).collect();
    assert!(status(&outcome) == 23 && used.is_empty(), "{used:?}\n{}", json["suppressed"]);
}

#[test]
fn it_does_not_matter_which_side_has_glibcs_debug_information() {
    let project = project();
    let mut libc = fs::read(system_library("libc.so.6")).unwrap();
    let id = Image::parse(&libc).unwrap().build_id().unwrap().as_ptr() as usize - libc.as_ptr() as usize;
    libc[id] ^= 0xff;
    project.write("bare/libc.so.6", libc);
    let with = entries_from_valgrind(&project, "", "./t");
    let without = entries_from_valgrind(&project, BARE_GLIBC, "./t");
    assert!(with.contains("fun:start_thread") && !without.contains("fun:start_thread"), "{without}");
    let without = Regex::new(r"obj:.*/libc.so.6").unwrap().replace_all(&without, "obj:*/libc.so.6");
    let bare = format!("{BARE_GLIBC} ./t");
    for (entries, program) in [(&*with, &*bare), (&without, &bare), (&without, "./t")] {
        assert_silenced(&project, entries, program);
    }
    let unrelated = with.replace("fun:leak_", "fun:other_").replace("fun:error_", "fun:other_");
    let all = cases(&findings(&project, "", "./t"));
    assert_eq!(cases(&findings(&project, &unrelated, &bare)), all);
}

#[test]
fn a_stripped_program_is_matched_by_its_path() {
    let project = project();
    project.shell("strip t && ln -s t link");
    assert!(findings(&project, "", "./link").len() > 30);
    assert_silenced(&project, &entries_from_valgrind(&project, "", "./link"), "./link");
}

#[test]
fn lines_beyond_num_callers_are_ignored_under_valgrinds_flags() {
    let project = Project::new();
    project.build("leaky.c", command_support::LEAKY, &[]);
    project.write("s", "{\nname\nMemcheck:Leak\nfun:malloc\nfun:lose_record\nfun:not_main\n}\n");
    for tool in ["valgrind", "$HEAPWARD"] {
        let run = |callers| {
            let flags = format!("--leak-check=full --error-exitcode=9 --suppressions=s --num-callers={callers}");
            status(&project.try_shell(&format!("{tool} {flags} ./leaky")))
        };
        assert_eq!([run(2), run(3)], [0, 9], "{tool}");
    }
}

#[test]
fn blocks_that_are_not_lost_are_silenced_by_valgrinds_class_for_them() {
    let source = r#"#include "test.h"
        char *start, *inside;
        uintptr_t tagged;
        NOINLINE void keep_start(void) { start = malloc(10); }
        NOINLINE void keep_inside(void) { inside = (char *)malloc(20) + 8; }
        NOINLINE void keep_tagged(void) { tagged = (uintptr_t)malloc(30) | 5ul << 56; }
        int main(void) { keep_start(); keep_inside(); keep_tagged(); }"#;
    let project = Project::new();
    project.build("t.c", source, &[]);
    let flags = "--leak-check=full --show-leak-kinds=all --errors-for-leak-kinds=all --error-exitcode=9";
    let entries = entries_from_valgrind(&project, "", "--show-leak-kinds=all ./t");
    let run = |entries: &str| {
        project.write("s", entries);
        let outcome = project.try_shell(&format!("$HEAPWARD {flags} --suppressions=s ./t"));
        (status(&outcome), ["start", "inside", "tagged"].map(|name| outcome.stderr.contains(&format!("keep_{name}"))))
    };
    assert_eq!(run(&entries), (0, [false; 3]));
    assert_eq!(run(&entries.replace("kinds: reachable", "kinds: definite")), (9, [true, false, false]));
    assert_eq!(run(&entries.replace("kinds: possible", "kinds: indirect")), (9, [false, true, false]));
    assert_eq!(run(&entries.replace("kinds: definite", "kinds: reachable")), (9, [false, false, true]));
}

#[test]
fn real_programs_are_silenced() {
    let project = Project::new();
    project.write("empty.s", "");
    for program in ["perl -e 1", "sort /etc/passwd", "as empty.s"] {
        // Perl's allocations depend on its seed.
        let launcher = "env PERL_HASH_SEED=0";
        let entries = entries_from_valgrind(&project, launcher, program);
        let program = &format!("{launcher} {program}");
        let before = findings(&project, "", program).len();
        assert!(before > 0, "{program}");
        assert_silenced(&project, &entries, program);
        let elsewhere = entries.replace("obj:/", "obj:/opt/").replace("fun:Perl_", "fun:Ruby_");
        assert_eq!(findings(&project, &elsewhere.replace("fun:x", "fun:y"), program).len(), before, "{program}");
    }
}
