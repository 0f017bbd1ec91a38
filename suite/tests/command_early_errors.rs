//! The errors of a long run are printed while it goes on, and only once.

mod command_support;

use command_support::{Project, TWICE, kinds};
use heapward_suite::{Run, command, command_path};

/// The program does not end before the error has reached `out`. Returns what is there in the end.
fn output_of_long_run(project: &Project, words: &str, before: &str) -> String {
    let work = format!("{before} ./twice; until grep -q 'already freed' out; do sleep 0.1; done; echo over >>out");
    let mut shell = project.inside(command("sh"));
    let script = format!(r#": >out; exec "$0" {words} sh -c "$1""#);
    let outcome = shell.args(["-c", &script]).arg(command_path()).arg(work).run();
    assert_eq!(outcome.status.code(), Some(23), "{outcome}");
    project.read("out")
}

#[test]
fn an_error_is_printed_before_the_run_ends_and_not_again() {
    for (words, verdict) in [
        ("run --json=j 2>>out", "1 finding (1 double-free)"),
        ("run --json=j --log=out", "1 finding (1 double-free)"),
        ("--error-exitcode=23 --trace-children=yes --json=j 2>>out", "ERROR SUMMARY: 1 errors"),
    ] {
        let project = Project::new();
        project.build("twice.c", TWICE, &[]);
        let out = output_of_long_run(&project, words, "");
        let (_, at_end) = out.split_once("over\n").unwrap();
        assert!(out.matches("already freed").count() == 1 && at_end.contains(verdict), "{words}\n{out}");
        assert_eq!(kinds(&project.json("j")), ["double-free"]);
    }
}

#[test]
fn a_suppressed_error_is_not_printed_and_counts_once() {
    let project = Project::new();
    project.build("twice.c", TWICE, &[]);
    project.build("known.c", TWICE, &["-O0"]);
    project.write("supp", "{\nknown\nMemcheck:Free\n...\nobj:*/known\n}\n");
    let out = output_of_long_run(&project, "run --suppressions=supp --json=j 2>>out", "./known;");
    assert!(!out.contains("known.c"), "{out}");
    assert_eq!(project.json("j")["suppressions"][0]["matches"], 1);
}
