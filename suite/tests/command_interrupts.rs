//! Ctrl-C and the other signals that ask a command to stop.

mod command_support;

use command_support::{Project, TWICE, kinds};
use heapward_suite::{Run, command, command_path};
use std::os::unix::process::ExitStatusExt;

const COMMANDS: [&str; 7] = ["run", "--error-exitcode=9", "profile", "record", "compare", "uninit", "oom"];

/// Runs a loop of two rounds in bash, on a terminal, and types Ctrl-C once `work` has written to `ready`.
fn rounds_after_ctrl_c(project: &Project, words: &str, work: &str) -> (String, String) {
    project.write("work", work);
    project.write("loop", format!("for round in 1 2; do echo $round >>rounds; $HEAPWARD {words} sh work; done"));
    let script = r#"rm -f ready rounds done; mkfifo ready done
        (read line <ready; printf '\003'; read line <done) |
            { SHELL=/bin/sh script -qec 'exec bash loop' /dev/null; echo >done; }"#;
    let screen = project.shell(script).stdout;
    (project.read("rounds"), screen)
}

#[test]
fn ctrl_c_stops_a_shell_loop_around_each_command() {
    let project = Project::new();
    project.build("twice.c", TWICE, &[]);
    let work = "grep -q 2 rounds && exit; ./twice; echo >ready; exec sleep 170";
    for words in COMMANDS {
        let (rounds, screen) = rounds_after_ctrl_c(&project, words, work);
        assert_eq!(rounds, "1\n", "{words}\n{screen}");
        if ["run", "--error-exitcode=9"].contains(&words) {
            assert!(screen.contains("double-free"), "{words}\n{screen}");
        }
    }
}

#[test]
fn a_program_that_deals_with_ctrl_c_lets_the_loop_go_on() {
    let work = "grep -q 2 rounds && exit; trap 'exit 130' INT; echo >ready; while :; do sleep 0.05; done";
    let (rounds, screen) = rounds_after_ctrl_c(&Project::new(), "run", work);
    assert_eq!(rounds, "1\n2\n", "{screen}");
}

#[test]
fn a_ctrl_c_that_comes_after_the_program_has_ended_is_not_lost() {
    // The command waits a moment for children that outlive CMD.
    let late = "(while kill -0 $$ 2>/dev/null; do :; done; kill -INT $PPID) &";
    let outcome = Project::new().heapward().args(["run", "--leaks=0", "sh", "-c", late]).run();
    assert_eq!(outcome.status.signal(), Some(libc::SIGINT), "{outcome}");
}

#[test]
fn only_a_request_to_stop_is_passed_on_and_it_leaves_no_core() {
    let project = Project::new();
    project.build("twice.c", TWICE, &[]);
    let run = |signal: i32| {
        let script = r#"ulimit -c hard; exec "$0" run --json=j sh -c "ulimit -c 0; ./twice; kill -$1 \$\$""#;
        let mut shell = project.inside(command("bash"));
        let outcome = shell.args(["-c", script]).arg(command_path()).arg(signal.to_string()).run();
        assert_eq!(kinds(&project.json("j")), ["double-free"], "{outcome}");
        project.shell("rm j");
        outcome.status
    };
    for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM] {
        let status = run(signal);
        assert_eq!((status.signal(), status.core_dumped()), (Some(signal), false));
    }
    for signal in [libc::SIGABRT, libc::SIGKILL, libc::SIGPIPE] {
        assert_eq!(run(signal).code(), Some(128 + signal));
    }
}

#[test]
fn compare_outlasts_a_hangup_under_nohup() {
    let project = Project::new();
    project.shell("nohup $HEAPWARD compare --runs=2 --warmup=0 --json=j sh -c 'kill -HUP $PPID'");
    assert!(project.json("j").is_object());
}
