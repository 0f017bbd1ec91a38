//! `heapward record`, judged by what `heapward replay` finds in its traces.

use heapward_suite::{Outcome, Run, command, command_path, compile, compile_text, heapward, repository};
use serde_json::{Value, json};
use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn with_workload() -> Self {
        let (folder, source) = (Self::new(), repository().join("suite/tests/record/workload.c"));
        compile(&source, &folder.path("workload"), &["-pthread", "-O0", "-fno-builtin", "-Wno-use-after-free"])
            .unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A command that is killed leaves its temporary files, so they go here too.
    fn heapward(&self, own: &[&str], words: &[&str]) -> Outcome {
        heapward().current_dir(&self.0).env("TMPDIR", self.0.path()).args(own).args(words).run()
    }

    fn record(&self, words: &[&str]) -> Outcome {
        self.heapward(&["record", "-o", "trace", "--"], words)
    }

    fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&fs::read(self.path(name)).unwrap()).unwrap()
    }

    /// The JSON, and what was printed on stderr.
    fn replay(&self) -> (Value, String) {
        let outcome = self.heapward(&["replay", "--policy=slab", "--json=replay.json"], &["trace"]);
        assert!(outcome.status.success(), "{outcome}");
        let report = self.json("replay.json");
        assert_eq!(report["results"][0]["status"], "complete");
        (report, outcome.stderr)
    }

    fn replay_of(&self, words: &[&str]) -> Value {
        let outcome = self.record(words);
        assert!(outcome.status.success(), "{outcome}");
        let (report, warnings) = self.replay();
        assert_eq!(warnings, "");
        report
    }
}

fn pick<const N: usize>(object: &Value, fields: [&str; N]) -> [u64; N] {
    fields.map(|field| object[field].as_u64().unwrap_or_else(|| panic!("no {field} in {object}")))
}

const TOTALS: [&str; 4] = ["allocations", "frees", "bytes_allocated", "peak_live_bytes"];

#[test]
fn every_function_is_recorded_with_its_size_and_alignment() {
    let folder = Folder::with_workload();
    let report = folder.replay_of(&["./workload", "functions"]);
    assert_eq!(pick(&report["totals"], TOTALS), [8, 8, 5420, 5290]);
    let calls = json!({
        "malloc": 2, "calloc": 1, "realloc": 3, "reallocarray": 1, "posix_memalign": 1,
        "aligned_alloc": 1, "memalign": 1, "valloc": 1, "free": 5,
    });
    assert_eq!(report["calls"], calls);
    // This design rounds a block up to its alignment: 1024 + 128 + 256 + 128 + 32 + 4096.
    folder.heapward(&["replay", "--policy=simple-segregated", "--json=replay.json"], &["trace"]);
    let timeline = folder.json("replay.json")["results"][0]["timeline"].clone();
    assert_eq!(pick(&timeline[8], ["live_bytes", "block_bytes"]), [5290, 5664]);
}

#[test]
fn cxx_operators_are_told_apart() {
    let folder = Folder::new();
    compile_text(folder.0.path(), "news.cpp", "int main() { delete new int; delete[] new char[9]; }", &["-O0"]);
    let operators = ["operator new", "operator new[]", "operator delete", "operator delete[]"];
    assert_eq!(pick(&folder.replay_of(&["./news"])["calls"], operators), [1; 4]);
}

#[test]
fn threads_that_trade_blocks_leave_a_consistent_order() {
    let report = Folder::with_workload().replay_of(&["./workload", "threads"]);
    assert_eq!(pick(&report["calls"], ["malloc", "realloc"]), [400_016, 400_000]);
    let [threads, requests] = pick(&report["totals"], ["threads", "requests"]);
    // A block that had been lost track of would be missing from the requests, or add to them.
    let calls: u64 = report["calls"].as_object().unwrap().values().filter_map(Value::as_u64).sum();
    assert_eq!((threads, requests), (5, calls));
    assert!(report["totals"]["peak_live_blocks"].as_u64().unwrap() <= 16 + 2 * 4);
}

#[test]
fn each_process_of_a_tree_is_recorded_apart() {
    let report = Folder::with_workload().replay_of(&["./workload", "tree"]);
    let processes = report["processes"].as_array().unwrap();
    let totals: Vec<_> = processes.iter().map(|process| pick(process, TOTALS)).collect();
    assert_eq!(totals, [[1, 1, 10, 10], [1, 2, 20, 20], [8, 8, 5420, 5290], [1, 0, 30, 30]]);
    assert_eq!(processes[1]["pid"], processes[2]["pid"]);
    assert_eq!(report["results"][0]["peak_live_bytes"], 5290);
}

#[test]
fn real_programs_give_the_figures_that_profile_gives() {
    let real = |file: &str| repository().join("bench/real").join(file).display().to_string();
    let (orders, trees) = (format!(".read '{}'", real("orders.sql")), real("trees.lua"));
    for words in [&["sqlite3", "-bail", ":memory:", ".parameter set @rows 2000", &orders][..], &["lua5.4", &trees, "8"]]
    {
        let folder = Folder::new();
        let replayed = folder.replay_of(words);
        let outcome = folder.heapward(&["profile", "--json=profile.json", "--"], words);
        assert!(outcome.status.success(), "{outcome}");
        let totals = pick(&folder.json("profile.json")["totals"], TOTALS);
        assert_eq!(pick(&replayed["totals"], TOTALS), totals, "{words:?}");
        assert_eq!(replayed["results"][0]["peak_live_bytes"], totals[3]);
        let requests = replayed["totals"]["requests"].as_u64().unwrap();
        assert!(requests > 10_000 && fs::metadata(folder.path("trace")).unwrap().len() < 4 * requests);
    }
}

#[test]
fn the_program_keeps_its_streams_and_its_status() {
    let folder = Folder::new();
    let outcome = heapward()
        .current_dir(&folder.0)
        .args(["record", "-q", "--", "sh", "-c", "cat; exit 7"])
        .run_with_input(b"hello");
    assert_eq!((outcome.status.code(), &*outcome.stdout, &*outcome.stderr), (Some(7), "hello", ""));
    assert!(folder.path("heapward.trace").exists());
    assert_eq!(folder.record(&["./missing"]).status.code(), Some(127));

    let outcome = folder.heapward(&["record", "-o", "no/such/trace", "--"], &["touch", "ran"]);
    assert!(outcome.stderr.contains("cannot write no/such/trace") && outcome.status.code() == Some(125), "{outcome}");
    assert!(!folder.path("ran").exists());
}

#[test]
fn what_is_not_recorded_is_named() {
    let folder = Folder::new();
    compile_text(folder.0.path(), "alone.c", "int main(void) {}", &["-static"]);
    let outcome = folder.record(&["./alone"]);
    assert!(outcome.stderr.contains("no process could be recorded") && outcome.status.code() == Some(125), "{outcome}");
    assert!(folder.record(&["sh", "-c", "./alone; true"]).status.success());
    assert!(folder.replay().1.contains("alone is not recorded"));
}

#[test]
fn a_killed_program_loses_no_call() {
    let folder = Folder::with_workload();
    assert_eq!(folder.record(&["./workload", "die"]).status.code(), Some(137));
    let (report, warnings) = folder.replay();
    assert_eq!(report["totals"]["requests"], 2000);
    assert!(warnings.contains("warning: the program was cut short"), "{warnings}");
}

fn assert_replays_in_part(folder: &Folder) {
    let (report, warnings) = folder.replay();
    assert!(warnings.contains("warning: the trace was cut short"), "{warnings}");
    assert!(report["results"][0]["requests"].as_u64().unwrap() >= 30_000);
}

#[test]
fn a_killed_recorder_leaves_its_whole_chunks() {
    let folder = Folder::with_workload();
    assert_eq!(folder.record(&["./workload", "kill-recorder", "trace"]).status.signal(), Some(libc::SIGKILL));
    assert_replays_in_part(&folder);
}

/// The limit on a file's size stands in for a full disk. It also makes the ring small.
#[test]
fn a_trace_that_runs_out_of_room_does_not_stop_the_program() {
    let folder = Folder::with_workload();
    let script = r#"ulimit -f 400; exec "$0" record -o trace -- sh -c './workload churn 500000 && echo finished'"#;
    let outcome = command("sh").current_dir(&folder.0).args(["-c", script]).arg(command_path()).run();
    assert_eq!((outcome.status.code(), &*outcome.stdout), (Some(125), "finished\n"), "{outcome}");
    assert!(outcome.stderr.contains("cannot write trace: File too large"), "{outcome}");
    assert_replays_in_part(&folder);
}
