//! Processes that end with no leak scan: what is said of them, and the status of the run.

mod command_support;

use command_support::{CLEAN, Project, kinds, reasons, status};
use heapward_suite::Run;

/// Its first argument says how it ends, and its second is a status or a signal.
const LEAVER: &str = r#"#include "test.h"
    #include <signal.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    static void raw(long call, long first, void *second) {
        __asm__ volatile("syscall" : "+a"(call) : "D"(first), "S"(second), "d"(0) : "rcx", "r11", "memory");
    }
    int main(int count, char **words) {
        CHECK(count == 3);
        char *block = malloc(10);
        free(hide(block));
        if (!strcmp(words[1], "twice")) free(hide(block));
        if (!strcmp(words[1], "signal")) raise(atoi(words[2]));
        if (!strcmp(words[1], "exec")) raw(SYS_execve, (long)"./fixed", words);
        raw(SYS_exit_group, atoi(words[2]), NULL);
    }"#;

fn project() -> Project {
    let project = Project::new();
    project.build("leaver.c", LEAVER, &[]);
    project
}

#[test]
fn the_signal_that_killed_the_command_is_named() {
    let project = project();
    for (signal, name) in [(libc::SIGKILL, "SIGKILL"), (libc::SIGTERM, "SIGTERM"), (40, "signal 40")] {
        let (outcome, json) = project.check(&["env", "./leaver", "signal", &signal.to_string()]);
        assert_eq!((status(&outcome), json["processes"][1]["signal"].as_str()), (128 + signal, Some(name)));
        assert!(outcome.stderr.contains(&format!("ended without a leak scan, killed by {name};")), "{outcome}");
    }
    for subcommand in ["oom", "profile"] {
        let outcome = project.heapward().args([subcommand, "./leaver", "signal", "15"]).run();
        assert!(outcome.stderr.contains("killed by SIGTERM"), "{outcome}");
    }
}

#[test]
fn a_status_that_looks_like_a_signal_is_not_called_one() {
    let (outcome, _) = project().check(&["./leaver", "exit", "143"]);
    assert!(status(&outcome) == 143 && !outcome.stderr.contains("killed"), "{outcome}");
}

#[test]
fn a_raw_exit_keeps_its_status_and_is_not_called_clean() {
    let project = project();
    for words in [&["./leaver", "exit", "0"][..], &["--quiet", "env", "./leaver", "exit", "0"]] {
        let (outcome, json) = project.check(words);
        assert_eq!(status(&outcome), 0, "{outcome}");
        let said = "no leak scan and no final canary check";
        assert!(outcome.stderr.contains(said) && !outcome.stderr.contains("no findings"), "{outcome}");
        assert!(reasons(&json, "leaver")[0].contains(said));
        assert_eq!(json["processes"].as_array().unwrap().last().unwrap()["raw_exit"], true);
    }
    let saved = project.heapward().args(["report", "--junit=junit", "result.json"]).run();
    assert!(status(&saved) == 0 && saved.stdout.contains("no process could be checked to its end"), "{saved}");
    assert!(project.read("junit").contains("<skipped") && !project.read("junit").contains("<error"));

    let (outcome, json) = project.check(&["./leaver", "twice", "0"]);
    assert_eq!((status(&outcome), kinds(&json)), (23, vec!["double-free"]));
}

#[test]
fn a_raw_exec_of_an_unchecked_program_is_no_raw_exit() {
    let project = project();
    project.build("fixed.c", CLEAN, &["-static"]);
    let (outcome, json) = project.check(&["./leaver", "exec", "0"]);
    assert_eq!(status(&outcome), 125, "{outcome}");
    assert!(reasons(&json, "leaver")[0].contains("ended without a leak scan"));
}
