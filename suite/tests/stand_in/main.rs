//! heapward in Valgrind's place, held against Valgrind itself.

#[path = "../command_support/mod.rs"]
mod command_support;
mod descriptors;
mod flags;
mod reachable;
mod xml;

use command_support::Project;

/// With the named program of `programs/stand_in` built.
fn project_with(name: &str, flags: &[&str]) -> Project {
    let project = Project::new();
    let source = heapward_suite::repository().join("suite/tests/programs/stand_in").join(name);
    project.build(name, &std::fs::read_to_string(source).unwrap(), flags);
    project
}

/// The first group of each match.
fn all(pattern: &str, text: &str) -> Vec<String> {
    regex::Regex::new(pattern).unwrap().captures_iter(text).map(|found| found[1].into()).collect()
}

#[track_caller]
fn assert_has(text: &str, patterns: &[&str]) {
    for pattern in patterns {
        assert!(regex::Regex::new(pattern).unwrap().is_match(text), "no /{pattern}/ in:\n{text}");
    }
}
