//! What the command reads: old results, oversized files, and the remains of a process.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, TWICE, kinds, reasons, status};
use heapward_suite::{Run, preloaded};
use serde_json::Value;
use std::fs::File;

/// Fields may have been added.
fn holds(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (_, Value::Object(old)) => old.iter().all(|(name, old)| holds(&new[name], old)),
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| holds(new, old))
        }
        _ => new == old,
    }
}

/// Never regenerate the fixture: it stands for the files that users have saved.
#[test]
fn a_result_of_schema_1_is_read_without_loss() {
    let project = Project::new();
    project.write("old.json", include_str!("fixtures/result-schema-1.json"));
    let outcome = project.try_shell("$HEAPWARD report --json=new.json old.json");
    assert_eq!(status(&outcome), 23, "{outcome}");
    assert!(outcome.stdout.contains("guest_list.c:"), "{outcome}");
    let new = project.json("new.json");
    assert!(holds(&new, &project.json("old.json")), "{new:#}");
}

#[test]
fn a_result_may_be_in_utf_16_but_not_in_a_code_page() {
    let project = Project::new();
    project.write("old.json", include_str!("fixtures/result-schema-1.json").replace("guest_list.c", "gäste.c"));
    let report =
        |encoding| project.try_shell(&format!("iconv -f UTF-8 -t {encoding} old.json | $HEAPWARD report /dev/stdin"));
    for encoding in ["UTF-8", "UTF-16", "UTF-16BE"] {
        assert!(report(encoding).stdout.contains("gäste.c:"), "{encoding}");
    }
    let outcome = report("LATIN1");
    assert!(status(&outcome) == 125 && outcome.stderr.contains("is not UTF-8"), "{outcome}");
}

#[test]
fn merged_results_keep_what_their_reruns_covered() {
    let project = Project::new();
    project.build("clean.c", CLEAN, &[]);
    project.shell("$HEAPWARD oom --json=one.json ./clean && $HEAPWARD report --json=both.json one.json one.json");
    let expected = serde_json::json!({ "runs": 4, "sites": 2, "left_out": 0, "undecided": [] });
    assert_eq!(project.json("both.json")["reruns"], expected);
}

#[test]
fn oversized_inputs_are_refused() {
    let project = Project::new();
    let hole = File::create(project.path("huge")).unwrap();
    hole.set_len(1 << 40).unwrap();
    for (words, said) in [
        ("run --suppressions=huge true", "longer than 64 MiB"),
        ("run --suppressions=/dev/zero true", "longer than 64 MiB"),
        ("report huge", "longer than 1024 MiB"),
        ("profile --baseline=huge true", "longer than 1024 MiB"),
        ("replay huge", "line 1: this is neither"),
    ] {
        let outcome = project.try_shell(&format!("$HEAPWARD {words}"));
        assert!(status(&outcome) == 125 && outcome.stderr.contains(said), "{words}\n{outcome}");
    }
    let outcome = preloaded("/bin/true", &"leaks=1 ".repeat(1251)).run();
    assert!(outcome.stderr.contains("longer than 10000 bytes"), "{outcome}");
}

#[test]
fn a_process_that_dies_of_a_reported_error_was_checked() {
    let project = Project::new();
    let wild = "#include \"test.h\"\nint main(void) { return *(int *)hide((void *)8); }";
    project.build("wild.c", wild, &[]);
    project.build("twice.c", TWICE, &[]);
    for (words, expected, kind) in
        [(&["./wild"][..], 139, "bad-pointer"), (&["--on-error=abort", "./twice"], 134, "double-free")]
    {
        let (outcome, json) = project.check(words);
        assert_eq!((status(&outcome), kinds(&json)), (expected, vec![kind]));
        let process = &json["processes"][0];
        assert!(process["checked"] == true && process["crashed"] == true);
        let verdict = "1 process checked (1 died before the leak scan)\n";
        assert!(outcome.stderr.ends_with(verdict), "{outcome}");
    }

    // With its error silenced it has no verdict, and must not pass for clean.
    project.write("known", "{\nname\nHeapward:bad-pointer\n...\n}\n");
    let (outcome, json) = project.check(&["--suppressions=known", "./wild"]);
    assert_eq!((status(&outcome), reasons(&json, "wild").len()), (139, 1));
}

#[test]
fn a_program_that_is_removed_or_rebuilt_during_the_run_keeps_its_names() {
    let project = Project::new();
    for (name, source) in [("twice.c", TWICE), ("leaky.c", LEAKY), ("clean.c", CLEAN)] {
        project.build(name, source, &[]);
    }
    let script = "for t in twice leaky; do
            ./$t; until ls -l /proc/$PPID/fd | grep -q /$t$; do sleep 0.01; done
        done; rm twice; mv clean leaky";
    let (outcome, json) = project.check(&["sh", "-c", script]);
    let line = |index: usize, role: &str| &json["findings"][index]["stacks"][role][0]["line"];
    assert!(line(0, "detected") == 5 && line(1, "allocated") == 4, "{outcome}");
}
