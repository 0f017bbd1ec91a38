//! The summary, the formats, budgets, baselines, and runs that go wrong.

use crate::command_support::{CLEAN, status};
use crate::{MIB, list, numbers, passes_through, profile, project, try_profile};
use heapward_suite::{Run, repository};

/// From Debian's golang-github-google-pprof-dev.
const PPROF_DEFINITION: &str = "/usr/share/gocode/src/github.com/google/pprof/proto";

#[test]
fn the_summary_fits_a_screen_and_leads_with_the_peak() {
    let project = project();
    project.build("indexer.cpp", include_str!("../programs/indexer.cpp"), &[]);
    let (outcome, _) = profile(&project, &["./indexer", "5"]);
    assert_eq!(outcome.stdout, "indexed\n");
    let lines: Vec<_> = outcome.stderr.lines().collect();
    assert!(lines.len() <= 24 && lines.iter().all(|line| line.chars().count() <= 100), "{outcome}");
    assert!(lines[1].starts_with("  peak ") && lines[1].ends_with("utilization"), "{outcome}");
    assert!(lines[7].contains("score_terms (indexer.cpp:") && lines[7].ends_with("< serve < main"), "{outcome}");
}

#[test]
fn protoc_reads_the_pprof_file() {
    let project = project();
    profile(&project, &["--pprof=heap.pb.gz", "./profiled", "peaks"]);
    let decode =
        format!("gunzip <heap.pb.gz | protoc -I{PPROF_DEFINITION} --decode=perftools.profiles.Profile profile.proto");
    let text = project.shell(&decode).stdout;
    let fields = |text: &str, name: &str| -> Vec<String> {
        let values = text.lines().filter_map(|line| line.trim().strip_prefix(name)?.strip_prefix(": "));
        values.map(|value| value.trim_matches('"').into()).collect()
    };
    let integers =
        |text: &str, name| -> Vec<usize> { fields(text, name).iter().map(|it| it.parse().unwrap()).collect() };
    let messages = |name: &str| -> Vec<&str> {
        let opening = format!("{name} {{\n");
        text.split_inclusive("\n}\n").filter(|message| message.starts_with(&opening)).collect()
    };
    let strings = fields(&text, "string_table");
    let string = |message: &str, name| strings[integers(message, name)[0]].as_str();
    let with_id = |name, id| *messages(name).iter().find(|message| integers(message, "id") == [id]).unwrap();

    assert_eq!(strings[0], "");
    let types: Vec<_> =
        messages("sample_type").iter().map(|it| [string(it, "type"), string(it, "unit")].join("/")).collect();
    assert_eq!(types, ["alloc_objects/count", "alloc_space/bytes", "inuse_objects/count", "inuse_space/bytes"]);
    assert!(string(messages("mapping")[0], "filename").ends_with("/profiled"));
    let samples = messages("sample").into_iter().map(|sample| {
        let locations = integers(sample, "location_id").into_iter().map(|id| with_id("location", id));
        let functions = locations.flat_map(|location| integers(location, "function_id"));
        let names: Vec<_> = functions.map(|id| string(with_id("function", id), "name")).collect();
        format!("{} {:?}", names.join(" "), integers(sample, "value"))
    });
    let expected = [
        "keep after_the_peak peaks main [999, 999000, 0, 0]",
        "keep before_the_peak peaks main [900, 900000, 300, 300000]",
        "keep at_the_peak peaks main [700, 700000, 700, 700000]",
    ];
    assert_eq!(samples.collect::<Vec<_>>(), expected);
}

#[test]
fn folded_stacks_take_each_weight() {
    let project = project();
    for (weight, after, at, before) in
        [("bytes", 999_000, 700_000, 900_000), ("calls", 999, 700, 900), ("peak", 0, 700_000, 300_000)]
    {
        profile(&project, &["--folded=stacks", "--weight", weight, "./profiled", "peaks"]);
        let text = project.read("stacks");
        let mut lines: Vec<_> = text.lines().collect();
        lines.sort();
        let sums = [("after", after), ("at", at), ("before", before)].into_iter().filter(|&(_, sum)| sum != 0);
        let expected: Vec<_> = sums.map(|(when, sum)| format!("main;peaks;{when}_the_peak;keep {sum}")).collect();
        assert_eq!(lines, expected);
    }
}

#[test]
fn a_budget_fails_the_run_only_when_it_is_exceeded() {
    let project = project();
    for (budget, complaint) in [
        ("--max-peak=1000000", None),
        ("--max-peak=1M", None),
        ("--max-peak=999999", Some("exceeds --max-peak")),
        ("--max-allocations=2599", None),
        ("--max-allocations=2598", Some("2,599 allocations exceed --max-allocations=2598")),
    ] {
        let (outcome, json) = try_profile(&project, &[budget, "./profiled", "peaks"]);
        assert_eq!(status(&outcome), complaint.map_or(0, |_| 23), "{budget}");
        assert_eq!(list(&json["exceeded"]).len(), complaint.iter().count());
        assert!(outcome.stderr.contains(complaint.unwrap_or_default()), "{outcome}");
    }
    let (outcome, _) = try_profile(&project, &["--max-peak=1", "sh", "-c", "./profiled peaks; exit 7"]);
    assert_eq!(status(&outcome), 7);
}

#[test]
fn a_baseline_shows_what_grew_even_after_an_edit() {
    let project = project();
    profile(&project, &["./profiled", "churn", "100"]);
    project.shell("mv profile.json old.json");
    let shifted = format!("\n\n\n{}", include_str!("../programs/profiled.c"));
    project.build("profiled.c", &shifted, &["-pthread", "-O1"]);

    let (_, json) = profile(&project, &["--baseline=old.json", "./profiled", "churn", "99"]);
    assert!(list(&json["baseline"]["grown"]).is_empty(), "{}", json["baseline"]);
    let (outcome, json) = profile(&project, &["--baseline=old.json", "./profiled", "churn", "150"]);
    let [grown] = list(&json["baseline"]["grown"]) else { panic!("{}", json["baseline"]) };
    assert!(passes_through(grown, "churn"));
    assert_eq!([&grown["before"]["allocations"], &grown["after"]["allocations"]], [100, 150]);
    assert!(outcome.stderr.contains("1 site grew") && outcome.stderr.contains("+50 allocations"), "{outcome}");
}

/// Never regenerate the fixture: every version must read what the first one wrote.
#[test]
fn the_first_versions_profile_is_still_a_baseline() {
    let fixture = repository().join("suite/tests/profile/schema-1.json");
    let (_, json) = profile(&project(), &["--baseline", fixture.to_str().unwrap(), "./profiled", "churn", "101"]);
    assert_eq!(numbers(&json["baseline"]["totals"], ["allocations", "peak_live_bytes"]), [110, 140]);
    let [grown] = list(&json["baseline"]["grown"]) else { panic!("{}", json["baseline"]) };
    assert_eq!(grown["before"]["allocations"], 100);
}

#[test]
fn mistakes_are_named_before_the_program_runs() {
    let project = project();
    project.write("findings.json", r#"{"schema": 1, "findings": []}"#);
    let newer = std::fs::read_to_string(repository().join("suite/tests/profile/schema-1.json")).unwrap();
    project.write("newer.json", newer.replacen("\"schema\": 1", "\"schema\": 2", 1));
    for (flag, complaint) in [
        ("--baseline=none.json", "cannot read none.json"),
        ("--baseline=findings.json", "findings.json is not a file from `heapward profile --json`"),
        ("--baseline=newer.json", "has schema 2"),
        ("--max-peak=lots", "expected a size"),
        ("--html=none/page.html", "cannot write none/page.html"),
    ] {
        let outcome = project.heapward().args(["profile", flag, "echo", "ran"]).run();
        assert_eq!((status(&outcome), outcome.stdout.as_str()), (125, ""), "{outcome}");
        assert!(outcome.stderr.contains(complaint), "{outcome}");
    }
    assert_eq!(status(&project.heapward().args(["profile", "./none"]).run()), 127);
}

#[test]
fn what_could_not_be_profiled_is_never_passed_over() {
    let project = project();
    project.build("static.c", CLEAN, &["-static"]);
    let (outcome, _) = try_profile(&project, &["--max-peak=1G", "./static"]);
    assert!(status(&outcome) == 125 && outcome.stderr.contains("statically linked"), "{outcome}");
    for (script, complaint) in [
        ("./static; true", "statically linked"),
        ("./profiled peaks & wait; truncate -s 100 ${HEAPWARD_OPTIONS##*records=}/profile-$!-*", "is damaged"),
        ("ulimit -f 64; ./profiled peaks; true", "could not write its profile"),
    ] {
        let (outcome, json) = try_profile(&project, &["sh", "-c", script]);
        assert!(status(&outcome) == 0 && json["partial"] == true && outcome.stderr.contains(complaint), "{outcome}");
    }
}

#[test]
fn a_double_free_is_reported_beside_the_profile() {
    let (outcome, json) = try_profile(&project(), &["./profiled", "twice"]);
    assert!(status(&outcome) == 128 + 6 && outcome.stderr.contains("double-free"), "{outcome}");
    assert!(json["partial"] == true && numbers(&json["totals"], ["peak_heap_bytes"])[0] < MIB);
}
