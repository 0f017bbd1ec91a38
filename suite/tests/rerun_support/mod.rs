//! What the tests of `uninit` and `oom` share.

use crate::command_support::Project;
use heapward_suite::{Outcome, Run, compile, repository};
use serde_json::Value;
use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

/// A project that holds one program, built as `./t`.
pub struct Subject {
    pub project: Project,
    source: PathBuf,
}

impl Subject {
    pub fn new(file: &str, flags: &[&str]) -> Self {
        let source = repository().join("suite/tests/programs/reruns").join(file);
        let project = Project::new();
        compile(&source, &project.path("t"), flags).unwrap();
        Self { project, source }
    }

    /// `heapward` with these words, and its JSON.
    pub fn search(&self, words: &[&str]) -> (Outcome, Value) {
        let mut command = self.project.heapward();
        let outcome = command.args([words[0], "--json=result.json"]).args(&words[1..]).run();
        assert_eq!(outcome.stdout, "");
        (outcome, self.project.json("result.json"))
    }

    /// The lines that end with `// @marker`.
    pub fn marked(&self, marker: &str) -> BTreeSet<u64> {
        let (text, mark) = (fs::read_to_string(&self.source).unwrap(), format!("// @{marker}"));
        let lines = text.lines().zip(1..).filter(|(line, _)| line.ends_with(&mark));
        let lines: BTreeSet<_> = lines.map(|(_, number)| number).collect();
        assert!(!lines.is_empty(), "no line is marked {marker}");
        lines
    }
}

/// The innermost line of this stack of each finding.
pub fn lines(json: &Value, role: &str) -> BTreeSet<u64> {
    let findings = json["findings"].as_array().unwrap().iter();
    findings.map(|finding| finding["stacks"][role][0]["line"].as_u64().unwrap_or(0)).collect()
}
