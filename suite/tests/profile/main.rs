//! `heapward profile` and `stats=1`.

mod browser;
#[path = "../command_support/mod.rs"]
mod command_support;
mod counts;
mod memory;
mod outputs;
mod page;

use command_support::Project;
use heapward_suite::{Outcome, Run};
use serde_json::Value;

const MIB: u64 = 1 << 20;

/// A project in which `./profiled` is built.
fn project() -> Project {
    let project = Project::new();
    project.build("profiled.c", include_str!("../programs/profiled.c"), &["-pthread"]);
    project
}

fn try_profile(project: &Project, words: &[&str]) -> (Outcome, Value) {
    let outcome = project.heapward().args(["profile", "--json=profile.json"]).args(words).run();
    (outcome, project.json("profile.json"))
}

/// The profile of a run that must succeed, and be whole.
fn profile(project: &Project, words: &[&str]) -> (Outcome, Value) {
    let (outcome, json) = try_profile(project, words);
    assert!(outcome.status.success() && json["partial"] == false, "{outcome}");
    (outcome, json)
}

fn numbers<const N: usize>(object: &Value, keys: [&str; N]) -> [u64; N] {
    keys.map(|key| object[key].as_u64().unwrap_or_else(|| panic!("no {key} in {object}")))
}

fn list(json: &Value) -> &[Value] {
    json.as_array().unwrap()
}

fn passes_through(site: &Value, function: &str) -> bool {
    list(&site["stack"]).iter().any(|frame| frame["function"] == function)
}

/// Sums over the sites whose stacks have `function`.
fn under<const N: usize>(json: &Value, function: &str, keys: [&str; N]) -> [u64; N] {
    let sites = || list(&json["sites"]).iter().filter(|site| passes_through(site, function));
    keys.map(|key| sites().map(|site| numbers(site, [key])[0]).sum())
}
