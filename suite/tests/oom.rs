//! `heapward oom`, and the handling of processes that it shares with `uninit`.

mod command_support;
mod rerun_support;

use command_support::{Project, kinds, reasons, status};
use heapward_suite::{Run, preloaded};
use rerun_support::{Subject, lines};
use serde_json::Value;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;

fn error_paths() -> Subject {
    Subject::new("error_paths.c", &[])
}

/// One finding of this kind follows a failure at the marked line, and the corrected twin is silent.
fn check(subject: &Subject, case: &str, marker: &str, kind: &str) -> Value {
    let (outcome, json) = subject.search(&["oom", "--", "./t", case]);
    assert_eq!((status(&outcome), kinds(&json)), (23, vec![kind]), "{case}: {outcome}");
    assert_eq!(lines(&json, "failed"), subject.marked(marker), "{outcome}");
    let (outcome, twin) = subject.search(&["oom", "--", "./t", case, "fixed"]);
    assert_eq!((status(&outcome), outcome.stderr.as_str()), (0, ""), "{case}: {outcome}");
    assert_eq!(twin["reruns"]["runs"], json["reruns"]["runs"]);
    json["findings"][0].clone()
}

#[test]
fn each_classic_bug_is_found_and_its_command_reproduces_it() {
    let subject = error_paths();
    for (case, kind, lost) in [
        ("unchecked", "bad-pointer", None),
        ("regrow", "leak", Some(16)),
        ("early", "leak", Some(10)),
        ("cleanup", "double-free", None),
    ] {
        let finding = check(&subject, case, case, kind);
        assert_eq!(finding["bytes"].as_u64(), lost);
        // Addresses are random here, as they were not in the search.
        let again = subject.project.try_shell(finding["reproduce"].as_str().unwrap());
        assert!(again.stderr.contains(&format!("heapward: {kind}: ")), "{again}");
    }
}

#[test]
fn a_site_keeps_its_number_in_a_copy_that_is_preloaded_by_hand() {
    let subject = error_paths();
    let finding = check(&subject, "unchecked", "unchecked", "bad-pointer");
    let mut words = finding["reproduce"].as_str().unwrap().split(' ');
    let site = words.find_map(|word| word.strip_prefix("--fail-site=")).unwrap();
    subject.project.shell("cp t copy");
    let outcome = preloaded(subject.project.path("copy"), &format!("fail_site={site}")).arg("unchecked").run();
    assert_eq!(outcome.status.signal(), Some(libc::SIGSEGV), "{outcome}");
    assert!(outcome.stderr.contains("malloc was refused 4 bytes"), "{outcome}");
}

#[test]
fn a_leak_before_exit_a_crash_by_another_signal_and_one_in_a_child() {
    let subject = error_paths();
    // Optimized, the pointer is still in a register at `exit`.
    check(&Subject::new("error_paths.c", &["-O0"]), "early_then_exit", "early", "leak");
    check(&subject, "divide", "divide", "bad-pointer");
    check(&subject, "child", "unchecked", "bad-pointer");
}

#[test]
fn giving_up_on_purpose_is_no_finding() {
    let (outcome, json) = error_paths().search(&["oom", "./t", "deliberate"]);
    assert_eq!((status(&outcome), outcome.stderr.as_str()), (0, ""), "{outcome}");
    assert_eq!(json["reruns"]["runs"], 9);
}

#[test]
fn bugs_that_need_no_failure_are_left_out() {
    let (outcome, json) = error_paths().search(&["oom", "./t", "old_bugs"]);
    assert_eq!((status(&outcome), kinds(&json)), (0, vec![]), "{outcome}");
    assert!(outcome.stderr.contains("`heapward run` reports it"), "{outcome}");
}

#[test]
fn every_form_of_new_fails_once_retries_and_all() {
    let subject = Subject::new("failing_new.cpp", &[]);
    for (arguments, handler_calls) in [(&[][..], 0), (&["handler"], 3)] {
        subject.project.write("failures", "");
        let (outcome, _) = subject.search(&[&["oom", "./t"], arguments].concat());
        assert_eq!((status(&outcome), outcome.stderr.as_str()), (0, ""), "{outcome}");
        let forms = ["plain", "array", "aligned", "aligned-array", "nothrow", "nothrow-array"];
        let expected = forms.map(|form| {
            let failure = if form.starts_with("nothrow") { "null" } else { "bad_alloc" };
            format!("{form} 0 {failure} {handler_calls}\n")
        });
        assert_eq!(subject.project.read("failures"), expected.concat());
    }
}

#[test]
fn a_hung_run_and_a_site_that_is_not_reached_are_not_clean() {
    let subject = error_paths();
    for (case, word) in [("hang", "hung"), ("once", "not-reached")] {
        let (outcome, json) = subject.search(&["oom", "--timeout=2", "./t", case]);
        let undecided = &json["reruns"]["undecided"][0];
        assert_eq!((status(&outcome), undecided["outcome"].as_str()), (125, Some(word)), "{outcome}");
        let line = undecided["failed"][0]["line"].as_u64().unwrap();
        assert_eq!(subject.marked(case), [line].into());
        assert!(outcome.stderr.contains(&format!("set to fail at error_paths.c:{line}")), "{outcome}");
        assert!(!reasons(&json, "t").is_empty());
    }
}

#[test]
fn system_code_is_left_out_unless_asked_for() {
    let subject = error_paths();
    let counts = |json: &Value| ["sites", "left_out", "runs"].map(|name| json["reruns"][name].as_u64().unwrap());
    let script = ["sh", "-c", "./t early; true"];
    let (_, json) = subject.search(&[&["oom"], &script[..]].concat());
    let [sites, left_out, runs] = counts(&json);
    assert_eq!((sites - left_out, runs, kinds(&json)), (2, 3, vec!["leak"]));
    assert!(left_out > 0);
    let (_, json) = subject.search(&[&["oom", "--all"], &script[..]].concat());
    assert_eq!(counts(&json), [sites, 0, sites + 1]);

    let (outcome, _) = subject.search(&["oom", "sh", "-c", "true"]);
    assert!(status(&outcome) == 125 && outcome.stderr.contains("--all"), "{outcome}");
}

#[test]
fn a_system_librarys_own_error_path_is_set_aside() {
    let project = Project::new();
    let source = "#include <locale.h>\nint main(void) { return !setlocale(LC_ALL, \"C.UTF-8\"); }";
    project.build("locale.c", source, &[]);
    // Whether glibc still leaks there depends on its version.
    project.try_shell("$HEAPWARD oom --all --json=all ./locale");
    project.shell("$HEAPWARD oom --json=own ./locale");
    let own = project.json("own");
    assert!(own["reruns"]["runs"].as_u64().unwrap() > 5);
    assert_eq!(own["set_aside"][0].is_null(), kinds(&project.json("all")).is_empty());
}

#[test]
fn parallel_runs_overlap_and_find_the_same() {
    let subject = error_paths();
    let bugs = "./t early; ./t cleanup; ./t unchecked; ./t regrow; true";
    let (_, serial) = subject.search(&["oom", "sh", "-c", bugs]);
    // After the first run, each waits until another has started.
    let meet = format!("echo >> runs; while [ $(wc -l < runs) = 2 ]; do sleep 0.05; done; {bugs}");
    let (outcome, parallel) = subject.search(&["oom", "-j", "3", "sh", "-c", &meet]);
    assert_eq!(kinds(&serial).len(), 4);
    assert_eq!(lines(&serial, "failed"), lines(&parallel, "failed"));
    assert_eq!(parallel["reruns"]["undecided"], Value::Array(vec![]), "{outcome}");
}

#[test]
fn suppressions_and_formats_are_those_of_run() {
    let subject = error_paths();
    let (first, _) = subject.search(&["oom", "--gen-suppressions=known", "--sarif=s", "--junit=j", "./t", "cleanup"]);
    assert!(subject.project.read("s").contains("Memory was refused to malloc"));
    assert!(subject.project.read("j").contains("--fail-site="));
    let saved = subject.project.try_shell("$HEAPWARD report result.json");
    assert_eq!(saved.stdout, first.stderr);
    let (outcome, json) = subject.search(&["oom", "--suppressions=known", "./t", "cleanup"]);
    assert_eq!((status(&outcome), json["suppressed"].as_array().unwrap().len()), (0, 1), "{outcome}");
    // Suppressions deepen the stacks, which the command must repeat.
    let (_, json) = subject.search(&["oom", "--suppressions=known", "./t", "unchecked"]);
    let again = subject.project.try_shell(json["findings"][0]["reproduce"].as_str().unwrap());
    assert_eq!(status(&again), 128 + libc::SIGSEGV, "{again}");
}

#[test]
fn an_interrupt_leaves_no_process_and_no_file_behind() {
    for name in ["oom", "uninit"] {
        let project = Project::new();
        project.shell("mkdir tmp; mkfifo pids");
        // One child stays in the group, and one leaves both the session and its parent.
        let script = "sleep 170 & near=$!; (setsid sh -c \"echo $$ $near \\$\\$ > pids; exec sleep 170\" &); wait";
        let mut command = project.heapward();
        command.args([name, "sh", "-c", script]).env("TMPDIR", project.path("tmp"));
        let mut search = command.stdin(Stdio::null()).spawn().unwrap();
        let pids = project.shell("cat pids").stdout;
        // SAFETY: takes no pointer, and the child has not been waited for.
        unsafe { libc::kill(search.id() as i32, libc::SIGINT) };
        assert_eq!(search.wait().unwrap().signal(), Some(libc::SIGINT));
        let alive = pids.split_whitespace().map(|pid| Path::new("/proc").join(pid).exists());
        assert_eq!(Vec::from_iter(alive), [false; 3], "{name}");
        assert_eq!(project.shell("ls -A tmp").stdout, "");
    }
}

#[test]
fn a_terminal_gets_a_progress_bar() {
    let subject = error_paths();
    for (name, purpose) in [("oom", "listing the allocation sites"), ("uninit", "filling with zeros")] {
        let script =
            format!("TERM=xterm script -qec 'stty cols 100 rows 24; $HEAPWARD {name} ./t early fixed' /dev/null");
        let screen = subject.project.shell(&script).stdout;
        assert!(screen.contains("0/1 runs") && screen.contains(purpose), "{screen}");
    }
}
