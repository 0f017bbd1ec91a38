//! A scratch project for the tests of the command.
#![allow(dead_code, reason = "each test file uses a part")]

use heapward_suite::{Outcome, Run, command, compile_text, heapward};
use serde_json::Value;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

pub const CLEAN: &str = "#include \"test.h\"\nint main(void) { free(hide(malloc(1))); return 0; }\n";

pub const TWICE: &str = r#"#include "test.h"
int main(void) {
    char *p = malloc(10);
    free(hide(p));
    free(hide(p)); // again
    return 0;
}
"#;

/// Loses a block of 24 bytes, which holds one of 100.
pub const LEAKY: &str = r#"#include "test.h"
NOINLINE void *make_name(void) { return hide(calloc(1, 100)); }
NOINLINE void lose_record(void *name) {
    void **record = malloc(24);
    record[0] = name;
    use(record);
}
int main(void) {
    lose_record(make_name());
    return 0;
}
"#;

pub struct Project(TempDir);

impl Project {
    pub fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        // Some tests run its programs as another user.
        fs::set_permissions(&directory, fs::Permissions::from_mode(0o755)).unwrap();
        Self(directory)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn build(&self, name: &str, source: &str, flags: &[&str]) -> PathBuf {
        compile_text(self.0.path(), name, source, flags)
    }

    pub fn inside(&self, mut command: Command) -> Command {
        command.current_dir(&self.0);
        command
    }

    pub fn heapward(&self) -> Command {
        self.inside(heapward())
    }

    /// Runs a script in which `$HEAPWARD` is the command.
    pub fn try_shell(&self, script: &str) -> Outcome {
        let mut shell = self.inside(command("sh"));
        shell.args(["-c", script]).env("HEAPWARD", heapward_suite::command_path()).run()
    }

    pub fn shell(&self, script: &str) -> Outcome {
        let outcome = self.try_shell(script);
        assert!(outcome.status.success(), "{script}\n{outcome}");
        outcome
    }

    /// `heapward run` with these words, and its JSON.
    pub fn check(&self, words: &[&str]) -> (Outcome, Value) {
        let outcome = self.heapward().args(["run", "--json=result.json"]).args(words).run();
        (outcome, self.json("result.json"))
    }
}

/// As a shell gives it.
pub fn status(outcome: &Outcome) -> i32 {
    let is_interruption = |signal: &i32| [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM].contains(signal);
    let interrupted = outcome.status.signal().filter(is_interruption).map(|signal| 128 + signal);
    outcome.status.code().or(interrupted).unwrap_or_else(|| panic!("{outcome}"))
}

pub fn kinds(json: &Value) -> Vec<&str> {
    let findings = json["findings"].as_array().unwrap();
    findings.iter().map(|finding| finding["kind"].as_str().unwrap()).collect()
}

/// Why each process whose program has that name was not checked.
pub fn reasons<'a>(json: &'a Value, name: &str) -> Vec<&'a str> {
    let is_it = |process: &&Value| process["executable"].as_str().unwrap().ends_with(&format!("/{name}"));
    let processes = json["processes"].as_array().unwrap().iter().filter(is_it);
    let unchecked = processes.filter(|process| process["checked"] == false);
    unchecked.map(|process| process["reason"].as_str().unwrap()).collect()
}
