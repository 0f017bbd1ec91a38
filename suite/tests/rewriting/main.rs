//! Rewritten code does what the original does, and the rewriter takes any file.

#[path = "../command_support/mod.rs"]
mod command_support;

mod assembly;
mod compilers;
mod damage;
mod forms;
mod generated;
mod generator;
mod soundness;

use command_support::Project;
use heapward_suite::{Outcome, Run, command, repository};
use serde_json::Value;
use std::path::PathBuf;

fn source(name: &str) -> PathBuf {
    repository().join("suite/tests/rewriting/programs").join(name)
}

/// The seeds that `HEAPWARD_TEST_SEEDS=FIRST[,COUNT]` names, or else the first `count`.
fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(text) = std::env::var("HEAPWARD_TEST_SEEDS") else { return 0..count };
    let (first, count) = text.split_once(',').unwrap_or((&text, "1"));
    let [first, count] = [first, count].map(|it| it.parse::<u64>().expect("HEAPWARD_TEST_SEEDS is FIRST[,COUNT]"));
    first..first + count
}

/// `heapward run` with a cache of the project's own: its outcome, its JSON, and what that says of `./program`.
fn probed(project: &Project, words: &[&str]) -> (Outcome, Value, Value) {
    let mut heapward = project.heapward();
    heapward.env("XDG_CACHE_HOME", project.path("cache")).args(["run", "--json=result.json"]);
    let (outcome, json) = (heapward.args(words).run(), project.json("result.json"));
    let is_it = |module: &&Value| module["module"].as_str().is_some_and(|path| path.ends_with("/program"));
    let coverage = json["probes"].as_array().and_then(|modules| modules.iter().find(is_it)).cloned();
    let coverage = coverage.unwrap_or_else(|| panic!("no word on the probes of {words:?}: {outcome}"));
    (outcome, json, coverage)
}

/// Runs `./program` with and without heapward, and returns its coverage. `case` says how to repeat a failure.
fn assert_same_results(project: &Project, arguments: &[&str], case: &str) -> Value {
    let native = project.inside(command("./program")).args(arguments).run();
    assert!(native.status.success() && !native.stdout.is_empty(), "{case}, without heapward: {native}");
    let (outcome, _, coverage) = probed(project, &[&["./program"], arguments].concat());
    let difference = native.stdout.lines().zip(outcome.stdout.lines()).find(|(one, other)| one != other);
    assert!(difference.is_none(), "{case}: without and with heapward: {difference:#?}\n{}", outcome.stderr);
    assert!(outcome.status.success() && outcome.stdout == native.stdout, "{case}: {outcome}");
    coverage
}

fn number(coverage: &Value, name: &str) -> u64 {
    coverage[name].as_u64().unwrap_or_else(|| panic!("no {name} in {coverage}"))
}

/// The functions in which the findings were made.
fn faulting_functions(json: &Value) -> Vec<&str> {
    let findings = json["findings"].as_array().unwrap().iter();
    findings.map(|finding| finding["stacks"]["detected"][0]["function"].as_str().unwrap_or("?")).collect()
}
