//! `heapward replay`. The designs, the formats and the locality model have their own tests in `replay/`.

use heapward_suite::{Outcome, Run, command, command_path, compile, heapward, repository};
use serde_json::{Value, json};
use std::fmt::Write;
use std::fs;
use std::path::Path;
use tempfile::TempDir;

struct Folder(TempDir);

fn fixture(name: &str) -> String {
    repository().join("suite/tests/replay").join(name).display().to_string()
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Writes `test.rep`: `count` blocks of `size` bytes, each freed at once or all freed at the end.
    fn with_blocks(count: u64, size: u64, keeps: bool) -> Self {
        let (mut text, mut frees) = (format!("1\n{count}\n{}\n0\n", 2 * count), String::new());
        for id in 0..count {
            writeln!(text, "a {id} {size}").unwrap();
            writeln!(if keeps { &mut frees } else { &mut text }, "f {id}").unwrap();
        }
        let folder = Self::new();
        fs::write(folder.0.path().join("test.rep"), text + &frees).unwrap();
        folder
    }

    fn build_bump(&self, flaw: &str) {
        let flags = ["-shared", "-fPIC", "-fno-builtin", &format!("-D{flaw}")];
        compile(Path::new(&fixture("bump.c")), &self.0.path().join("libbump.so"), &flags).unwrap();
    }

    fn replay(&self, words: &[&str]) -> Outcome {
        heapward().current_dir(&self.0).arg("replay").args(words).run()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn report(&self, status: i32, words: &[&str]) -> (Value, Outcome) {
        let outcome = self.replay(&[&["--json=out.json"], words].concat());
        assert_eq!(outcome.status.code(), Some(status), "{outcome}");
        (serde_json::from_str(&self.read("out.json")).unwrap(), outcome)
    }

    fn results(&self, words: &[&str]) -> Vec<Value> {
        self.report(0, words).0["results"].as_array().unwrap().clone()
    }
}

fn number(result: &Value, field: &str) -> f64 {
    result[field].as_f64().unwrap_or_else(|| panic!("no {field} in {result}"))
}

/// Version 1 of the format, which every release must read. Never record it again.
#[test]
fn the_sample_recording_is_read_and_runs_on_the_whole_selection() {
    let (report, outcome) = Folder::new().report(0, &[&fixture("sample.trace")]);
    let totals = json!({
        "requests": 40, "allocations": 22, "frees": 21, "bytes_allocated": 6357,
        "peak_live_bytes": 5290, "peak_live_blocks": 6, "threads": 5,
    });
    assert_eq!((&report["totals"], &*outcome.stderr), (&totals, ""));
    let results = report["results"].as_array().unwrap();
    let designs = ["implicit", "explicit", "segregated-fits", "simple-segregated", "size-tree", "buddy", "slab"];
    for name in ["heapward", "glibc"].into_iter().chain(designs) {
        assert!(results.iter().any(|result| result["name"] == name), "{name}");
        assert!(outcome.stdout.contains(&format!("\n{name} ")), "{outcome}");
    }
    for result in results {
        assert_eq!((&result["status"], number(result, "peak_live_bytes")), (&json!("complete"), 5290.0), "{result}");
        assert!((number(result, "peak_utilization") - 5290.0 / number(result, "peak_heap_bytes")).abs() < 1e-9);
        assert!(number(result, "peak_utilization") <= 1.0 && number(result, "requests_per_second") > 0.0);
    }
}

#[test]
fn the_textbook_allocator_gives_the_figures_worked_out_for_the_sample() {
    let results = Folder::new().results(&["--policy=implicit", &fixture("sample.rep")]);
    // The heap grows three times by 4 KiB. The last two blocks are live together, with 16 bytes of tags.
    assert_eq!((results.len(), &results[0]["name"]), (1, &json!("implicit")));
    let (heap, fields) = (16.0 + 3.0 * 4096.0, ["peak_live_bytes", "peak_heap_bytes"]);
    assert_eq!(fields.map(|field| number(&results[0], field)), [8144.0, heap]);
    assert!((number(&results[0], "internal_fragmentation") - 16.0 / heap).abs() < 1e-9);
}

#[test]
fn a_recording_becomes_rep_text_with_the_same_peak() {
    let folder = Folder::new();
    let outcome = folder.replay(&["--rep=out.rep", &fixture("sample.trace")]);
    assert!(outcome.status.success() && outcome.stdout.is_empty(), "{outcome}");
    assert_eq!(folder.results(&["--policy=buddy", "out.rep"])[0]["peak_live_bytes"], 5290);
    assert!(folder.replay(&["--rep=again.rep", "out.rep"]).status.success());
    assert_eq!(folder.read("again.rep"), folder.read("out.rep"));
}

#[test]
fn a_trace_can_come_from_a_pipe() {
    for name in ["sample.trace", "sample.rep"] {
        let script = r#"cat "$1" | "$0" replay --policy=buddy /dev/stdin"#;
        let outcome = command("sh").args(["-c", script]).arg(command_path()).arg(fixture(name)).run();
        assert!(outcome.status.success() && outcome.stdout.contains("\nbuddy "), "{outcome}");
    }
}

/// The replay's own tables for these blocks would add megabytes.
#[test]
fn a_real_heap_is_measured_without_the_replays_bookkeeping() {
    let folder = Folder::with_blocks(200_000, 16, true);
    folder.build_bump("CORRECT");
    for result in folder.results(&["--allocator=./libbump.so", "--allocator=glibc", "test.rep"]) {
        assert!(
            (number(&result, "peak_heap_bytes") - 200_000.0 * 32.0).abs() <= 16_384.0,
            "{}",
            result["peak_heap_bytes"]
        );
        assert!(result["examined_per_request"].is_null());
    }
}

#[test]
fn a_peak_is_seen_though_the_memory_goes_back_at_once() {
    let folder = Folder::with_blocks(3, 40 << 20, false);
    let result = &folder.results(&["--allocator=glibc", "test.rep"])[0];
    assert!((0.99..1.0).contains(&number(result, "peak_utilization")), "{result}");
    assert!(number(&result["timeline"][6], "heap_bytes") < 1e5, "{result}");
}

#[test]
fn an_allocator_that_misbehaves_is_named_and_the_others_go_on() {
    let cases = [
        ("OVERLAPS", "overlap a live block"),
        ("MISALIGNS", "are not aligned to 16"),
        ("CRASHES", "SIGABRT"),
        ("LACKS_CALLOC", "libbump.so did not load, or has no calloc"),
    ];
    let folder = Folder::with_blocks(2, 777, true);
    for (flaw, message) in cases {
        folder.build_bump(flaw);
        let (report, outcome) = folder.report(23, &["--allocator=mine=libbump.so", "--policy=slab", "test.rep"]);
        assert_eq!([0, 1].map(|index| &report["results"][index]["status"]), ["failed", "complete"]);
        assert!(outcome.stdout.contains("* mine: ") && outcome.to_string().contains(message), "{outcome}");
    }
}

#[test]
fn a_replay_stops_at_its_limits_and_says_so() {
    let folder = Folder::with_blocks(2000, 777, true);
    folder.build_bump("HANGS");
    let (report, outcome) =
        folder.report(0, &["--allocator=./libbump.so", "--policy=implicit", "--time-limit=0.000001", "test.rep"]);
    assert_eq!([0, 1].map(|index| &report["results"][index]["status"]), ["time-limit"; 2]);
    assert!(
        outcome.stdout.contains("* implicit: stopped at the time limit of 0.000001 s, after 20 of 4000 requests"),
        "{outcome}"
    );
    for result in folder.results(&["--allocator=glibc", "--policy=explicit", "--max-heap=1M", "test.rep"]) {
        assert_eq!(result["status"], "out-of-memory");
        assert!((1300.0..1350.0).contains(&number(&result, "requests")), "{}", result["requests"]);
    }
}

#[test]
fn locality_is_reported_with_its_limits() {
    let folder = Folder::with_blocks(400, 1000, true);
    let faults = ["optimal", "lru"].map(|replacement| {
        let machine = format!("--vm=frames=50,replacement={replacement}");
        let (report, outcome) = folder.report(0, &["--policy=explicit", "--policy=glibc", &machine, "test.rep"]);
        assert!(outcome.stdout.contains("does not see the program's own accesses"), "{outcome}");
        assert_eq!(outcome.stdout.contains("at most the first 16,777,216 references"), replacement == "optimal");
        assert!(number(&report["results"][1]["vm"], "page_faults") >= 99.0);
        number(&report["results"][0]["vm"], "page_faults")
    });
    // Two sweeps over 100 pages, of which optimal keeps about 50 for the second.
    assert!((148.0..=152.0).contains(&faults[0]) && (198.0..=202.0).contains(&faults[1]), "{faults:?}");
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::with_blocks(1, 8, true);
    fs::write(folder.0.path().join("bad.rep"), "1\n2\n2\n0\na 0 8\nf 1\n").unwrap();
    let cases: [(&[&str], &str); 9] = [
        (&["bad.rep"], "bad.rep: line 6: unknown id 1"),
        (&["missing"], "missing: No such file"),
        (&["--policy=budy", "test.rep"], "`budy` is not one of implicit, explicit"),
        (&["--policy=buddy,fit=best", "test.rep"], "`fit` does not apply to buddy"),
        (&["--allocator=nomalloc", "test.rep"], "no allocator is called `nomalloc`"),
        (&["--allocator=./test.rep", "test.rep"], "is not an x86-64 library"),
        (&["--vm=tlb=48", "test.rep"], "power of two"),
        (&["--process=9", "test.rep"], "it has no process 9"),
        (&["--rep=./test.rep", "test.rep"], "is the trace itself"),
    ];
    for (words, message) in cases {
        let outcome = folder.replay(words);
        assert!(outcome.status.code() == Some(125) && outcome.stderr.contains(message), "{outcome}");
    }
}

#[test]
fn the_page_draws_every_heap_and_keeps_names_as_text() {
    let (folder, name) = (Folder::new(), "<b><!--<script>.rep");
    fs::copy(fixture("sample.rep"), folder.0.path().join(name)).unwrap();
    let outcome =
        folder.replay(&["--html=page.html", "--vm", "--policy=glibc", "--policy=implicit", "--policy=buddy", name]);
    assert!(outcome.status.success(), "{outcome}");
    let browser = command("chromium")
        .args(["--headless", "--no-sandbox", "--disable-gpu", "--enable-logging=stderr", "--dump-dom"])
        .args(["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"])
        .arg(format!("--user-data-dir={}", folder.0.path().join("browser").display()))
        .arg(format!("file://{}", folder.0.path().join("page.html").display()))
        .run();
    assert!(browser.status.success() && !browser.stderr.contains(":CONSOLE"), "{}", browser.stderr);
    assert!(browser.stdout.contains(r#"<code id="file">&lt;b&gt;&lt;!--&lt;script&gt;.rep</code>"#));
    assert_eq!(browser.stdout.matches("<canvas ").count(), 1 + 3);
    assert_eq!(browser.stdout.matches(">buddy</td>").count(), 2);
}
