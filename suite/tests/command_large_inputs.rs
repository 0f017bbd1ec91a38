//! Large and broken inputs, under a cap on memory. What is quadratic would not end.

mod command_support;

use command_support::{LEAKY, Project, status};
use heapward_suite::Outcome;

fn capped(project: &Project, mebibytes: u32, words: &str) -> Outcome {
    project.try_shell(&format!("ulimit -d {}; $HEAPWARD {words}", mebibytes << 10))
}

#[test]
fn what_is_no_result_is_refused_in_little_memory() {
    let project = Project::new();
    project.write("nul", vec![0; 40 << 20]);
    project.write("list", format!("[{}0]", "0,".repeat(20 << 20)));
    project.write("object", format!("{{\"zeros\":[{}0]}}", "0,".repeat(2 << 20)));
    for (file, said) in [("nul", "not JSON"), ("/dev/zero", "not JSON"), ("list", "schema"), ("object", "is not a")] {
        for words in [format!("report {file}"), format!("profile --baseline={file} true")] {
            let outcome = capped(&project, 24, &words);
            assert!(status(&outcome) == 125 && outcome.stderr.contains(said), "{words}\n{outcome}");
        }
    }
}

fn result_with(list: &str, entries: impl Iterator<Item = String>) -> String {
    let process = r#"{"pid":1,"executable":"/t","checked":true}"#;
    let findings = if list == "findings" { "" } else { r#""findings":[],"# };
    format!(r#"{{"schema":1,"processes":[{process}],{findings}"{list}":[{}]}}"#, Vec::from_iter(entries).join(","))
}

#[test]
fn many_suppressions_merge() {
    let project = Project::new();
    let entry = |line| format!(r#"{{"name":"n","file":"f","line":{line},"matches":0}}"#);
    project.write("many", result_with("suppressions", (0..200_000).map(entry)));
    let outcome = capped(&project, 160, "report many many");
    assert!(status(&outcome) == 0 && outcome.stdout.contains("199980 more unused suppressions"), "{outcome}");
}

#[test]
fn many_findings_are_grouped_and_cut_to_what_github_takes() {
    let project = Project::new();
    let leak = |n| {
        format!(r#"{{"kind":"leak","message":"m","bytes":1,"blocks":1,"stacks":{{"allocated":[{{"address":{n}}}]}}}}"#)
    };
    project.write("many", result_with("findings", (0..26_000).map(leak)));
    let outcome = capped(&project, 100, "report --sarif=sarif many");
    assert!(status(&outcome) == 23 && outcome.stdout.contains("26000 bytes lost in 26000 blocks"), "{outcome}");
    assert!(outcome.stderr.contains("the first 25000 of 26000"), "{outcome}");
    assert_eq!(project.read("sarif").matches("\"ruleId\"").count(), 25_000);
}

#[test]
fn a_trace_without_a_call_is_not_replayed_as_zeros() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    project.shell("$HEAPWARD record -o whole ./leaky");
    let whole = std::fs::read(project.path("whole")).unwrap();
    let after_chunk = |at: usize| at + 20 + u32::from_le_bytes(whole[at + 16..at + 20].try_into().unwrap()) as usize;
    let (process, events) = (after_chunk(16), after_chunk(after_chunk(16)));
    for len in [16, 20, process, events - 1, events] {
        project.write("cut", &whole[..len]);
        let outcome = project.try_shell("$HEAPWARD replay --policy=slab cut");
        let is_refused = status(&outcome) == 125 && outcome.stderr.contains("cut short before its first call");
        assert_eq!((is_refused, outcome.status.success()), (len != events, len == events), "{len}\n{outcome}");
    }
    let outcome = project.try_shell("$HEAPWARD record -o none ./missing; $HEAPWARD replay none");
    assert!(status(&outcome) == 125 && outcome.stderr.contains("it holds no process"), "{outcome}");
}
