//! What a single run of a program in `c_tests/leaks` cannot show.

use heapward_suite::{Run, command, compile, compile_text, heapward, library_path};
use heapward_suite::{preloaded, repository};
use serde_json::Value;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Stdio};

fn build(directory: &Path, name: &str, flags: &[&str]) -> PathBuf {
    let source = repository().join("c_tests/leaks").join(name);
    let program = directory.join("program");
    compile(&source, &program, flags).unwrap();
    program
}

/// The first line of each report.
fn sentences(stderr: &str) -> Vec<String> {
    let lines = stderr.lines().filter(|line| line.starts_with("heapward:"));
    lines.map(str::to_owned).collect()
}

#[test]
fn a_hundred_runs_lose_the_same_bytes() {
    let directory = tempfile::tempdir().unwrap();
    for (name, findings) in [("shapes.c", 7), ("stale_stack.c", 1), ("held_by_kernel.c", 1)] {
        let program = build(directory.path(), name, &[]);
        let run = || sentences(&preloaded(&program, "symbolize=0").run().stderr);
        let first = run();
        assert_eq!(first.len(), findings, "{name}: {first:?}");
        for round in 1..100 {
            assert_eq!(run(), first, "{name}, run {round}");
        }
    }
}

#[test]
fn threads_are_scanned_under_a_debugger() {
    let directory = tempfile::tempdir().unwrap();
    let program = build(directory.path(), "held_by_kernel.c", &[]);
    let wrapper = format!("set exec-wrapper env LD_PRELOAD={}", library_path().display());
    let mut gdb = command("gdb");
    let outcome = gdb.args(["-batch", "-nx", "-ex", &wrapper, "-ex", "run"]).arg(program).run();
    assert!(outcome.stdout.contains("exited normally"), "{outcome}");
    assert!(outcome.stderr.contains("leak: 1 byte in 1 block"), "{outcome}");
}

#[test]
fn an_emulator_s_own_memory_holds_nothing() {
    let directory = tempfile::tempdir().unwrap();
    for name in ["plain.c", "shapes.c", "held_by_memory.c", "merged_stack.c"] {
        let program = build(directory.path(), name, &[]);
        let native = sentences(&preloaded(&program, "symbolize=0").run().stderr);
        let preload = format!("LD_PRELOAD={}", library_path().display());
        let emulated =
            command("qemu-x86_64").args(["-E", &preload, "-E", "HEAPWARD_OPTIONS=symbolize=0"]).arg(&program).run();
        let leaks: Vec<_> = sentences(&emulated.stderr).into_iter().filter(|line| line.contains("leak")).collect();
        assert!(!native.is_empty() && emulated.status.success(), "{name}: {emulated}");
        assert_eq!(leaks, native, "{name}: {emulated}");
        assert!(!emulated.stderr.contains("qemu"), "{name}: {emulated}");
    }
}

#[test]
fn a_program_built_with_a_sanitizer_still_runs() {
    let text = r#"
        #include "test.h"
        #include <sanitizer/lsan_interface.h>
        int main(void) {
            __lsan_disable();
            use(malloc(1));
            __lsan_enable();
            __lsan_ignore_object(hide(calloc(1, 2)));
            printf("lost: %d\n", __lsan_do_recoverable_leak_check());
            return fflush(stdout);
        }"#;
    let directory = tempfile::tempdir().unwrap();
    let builds: [&[&str]; 3] =
        [&["-fsanitize=leak"], &["-fsanitize=leak", "-static-liblsan"], &["-fsanitize=address", "-static-libasan"]];
    for flags in builds {
        let program = compile_text(directory.path(), "sanitized.c", text, flags);
        let outcome = preloaded(program, "").run();
        assert!(outcome.status.success(), "{flags:?}: {outcome}");
        assert_eq!(outcome.stdout, "lost: 0\n", "{flags:?}: {outcome}");
    }
}

/// `lib/server.c`, which ends when its input does.
struct Server {
    child: Child,
    replies: BufReader<ChildStdout>,
    directory: tempfile::TempDir,
}

impl Server {
    fn start() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut server = preloaded(build(directory.path(), "lib/server.c", &[]), "leaks=0");
        let mut child = server.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        Self { child, replies, directory }
    }

    fn tell(&mut self, order: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{order}").unwrap();
        let mut reply = String::new();
        self.replies.read_line(&mut reply).unwrap();
        assert_eq!(reply, "done\n", "{order}");
    }

    fn lost_bytes(&self) -> u64 {
        let json = self.directory.path().join("scan.json");
        let mut scan = heapward();
        scan.arg("scan").arg("--json").arg(&json);
        let outcome = scan.arg(self.child.id().to_string()).run();
        let report: Value = serde_json::from_slice(&fs::read(json).unwrap()).unwrap();
        assert_eq!(report["processes"][0]["checked"], true, "{outcome}");
        let findings = report["findings"].as_array().unwrap().iter();
        findings.map(|finding| finding["bytes"].as_u64().unwrap()).sum()
    }

    fn stop(mut self) {
        self.tell("nothing");
        drop(self.child.stdin.take());
        assert!(self.child.wait().unwrap().success());
    }
}

#[test]
fn an_idle_server_that_masks_its_signals_answers_and_carries_on() {
    let mut server = Server::start();
    server.tell("nothing");
    assert_eq!(server.lost_bytes(), 0);
    server.tell("lose");
    assert_eq!([server.lost_bytes(), server.lost_bytes()], [100, 100]);
    server.tell("lose");
    assert_eq!(server.lost_bytes(), 200);
    server.stop();
}

#[test]
fn glibc_keeps_the_use_of_the_signals_that_a_scan_borrows() {
    let mut server = Server::start();
    for round in 1..=2 {
        for order in ["cancel", "setuid", "lose"] {
            server.tell(order);
        }
        assert_eq!(server.lost_bytes(), 100 * round);
    }
    server.stop();
}

#[test]
fn a_request_may_land_inside_the_allocator() {
    let mut server = Server::start();
    server.tell("lose");
    server.tell("churn");
    for _ in 0..10 {
        assert_eq!(server.lost_bytes(), 100);
    }
    server.stop();
}

#[test]
fn thousands_of_leaking_stacks_are_all_counted() {
    let source = r#"#include "test.h"
static void descend(int depth);
// Two functions take turns, because a line that calls itself counts as one frame.
NOINLINE static void branch(int depth) {
    descend(depth - 1);
    descend(depth - 1);
    keep_frame();
}
NOINLINE static void descend(int depth) {
    if (depth == 0) use(malloc(3));
    else branch(depth);
    keep_frame();
}
int main(void) { descend(13); return 0; }
"#;
    let directory = tempfile::tempdir().unwrap();
    let program = compile_text(directory.path(), "many.c", source, &[]);
    let result = directory.path().join("result.json");
    let outcome = heapward().args(["run", "--stack-depth=32", "--json"]).args([&result, &program]).run();
    let json: Value = serde_json::from_slice(&fs::read(result).unwrap()).unwrap();
    let findings = json["findings"].as_array().unwrap();
    let blocks = findings.iter().map(|leak| leak["blocks"].as_u64().unwrap());
    assert_eq!(blocks.sum::<u64>(), 1 << 13, "{outcome}");
    assert!(findings.len() > 5_000, "{}", findings.len());
}
