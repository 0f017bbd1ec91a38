//! `heapward compare`.

mod command_support;

use command_support::{CLEAN, Project, status};
use heapward_suite::{Outcome, Run};
use serde_json::Value;

/// Touches 64 MiB when it is loaded, and leaves the allocating to glibc.
const HUNGRY: &str = r#"#include "test.h"
void *__libc_malloc(size_t);
void *malloc(size_t size) { return __libc_malloc(size); }
__attribute__((constructor)) static void start(void) {
    if (getenv("HUNGRY_FAILS")) _exit(9);
    use(memset(hide(malloc(64 << 20)), 1, 64 << 20));
}
"#;
const GIVEN: &str = "--allocator=./libhungry.so";

fn project() -> Project {
    let project = Project::new();
    project.build("libhungry.so.c", HUNGRY, &["-shared", "-fPIC"]);
    project
}

fn compare(project: &Project, words: &[&str]) -> (Outcome, Value) {
    let outcome = project.heapward().args(["compare", "--json=result.json"]).args(words).run();
    (outcome, project.json("result.json"))
}

fn rows(json: &Value) -> &[Value] {
    json["results"].as_array().unwrap()
}

#[test]
fn allocators_take_turns_and_a_real_difference_shows() {
    let project = project();
    let script = "echo noise; echo $LD_PRELOAD >>turns";
    let (outcome, json) = compare(&project, &["--runs=3", GIVEN, "sh", "-c", script]);
    assert!(outcome.status.success() && outcome.stdout.is_empty(), "{outcome}");
    let rows = rows(&json);
    let names: Vec<_> = rows.iter().map(|row| row["name"].as_str().unwrap()).collect();
    assert!(names.starts_with(&["glibc", "heapward", "hungry"]) && names.contains(&"mimalloc"), "{names:?}");

    let library = |turn: usize| rows[turn % rows.len()]["library"].as_str().unwrap();
    let rounds = (0..3).flat_map(|round| (round..round + rows.len()).map(library));
    let expected: Vec<_> = [library(0)].into_iter().chain(rounds).collect();
    assert_eq!(project.read("turns").lines().collect::<Vec<_>>(), expected);

    let rss = &rows[2]["peak_rss_bytes"];
    assert!(rss["median"].as_f64().unwrap() > (64 << 20) as f64 && rss["ratio"].as_f64().unwrap() > 5.0, "{rss}");
    assert_eq!(rss["within_noise"], false);
    let line = outcome.stderr.lines().find(|line| line.starts_with("  hungry")).unwrap();
    assert_eq!(line.matches(" ± ").count(), 4, "{outcome}");
}

#[test]
fn a_difference_within_the_noise_is_marked() {
    let project = project();
    // Only the very first run is large.
    let source = r#"#include "test.h"
        #include <fcntl.h>
        #include <sys/mman.h>
        int main(void) {
            if (open("ran", O_CREAT | O_EXCL, 0600) >= 0)
                use(mmap(NULL, 64 << 20, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0));
            return 0;
        }"#;
    project.build("uneven.c", source, &[]);
    let (outcome, json) = compare(&project, &["--runs=2", "--warmup=0", "./uneven"]);
    assert_eq!(rows(&json)[1]["peak_rss_bytes"]["within_noise"], true);
    assert!(outcome.stderr.contains("~ marks a difference from glibc that is within the noise"), "{outcome}");
}

#[test]
fn a_failed_run_is_named_and_gets_no_ratio() {
    let project = project();
    let outcome = project.heapward().env("HUNGRY_FAILS", "1").args(["compare", "--runs=2", GIVEN, "true"]).run();
    assert_eq!(status(&outcome), 9);
    assert!(outcome.stderr.contains("2 of 2 runs failed under hungry, the first with status 9"), "{outcome}");
    let marked: Vec<_> = outcome.stderr.lines().filter(|line| line.ends_with("failed")).collect();
    assert!(matches!(marked[..], [line] if line.starts_with("  hungry")), "{outcome}");
}

#[test]
fn every_run_gets_the_same_input() {
    let project = Project::new();
    let compare = "$HEAPWARD compare --runs=2 --show-output";
    let first_lines = "head -n 50000 | tail -n 1";
    for script in [
        format!("seq 50000 >input; {compare} sh -c '{first_lines}' <input"),
        format!("seq 50000 | {compare} tail -n 1"),
        format!("seq inf | {compare} sh -c '{first_lines}'"),
    ] {
        let output = project.shell(&script).stdout;
        assert!(output.lines().count() >= 5 && output.lines().all(|line| line == "50000"), "{script}: {output}");
    }
}

#[test]
fn input_that_never_comes_costs_no_descriptors() {
    Project::new().shell("mkfifo idle; ulimit -n 32; $HEAPWARD compare --runs=20 true 0<>idle");
}

#[test]
fn a_small_program_has_a_small_peak_after_much_input() {
    let project = Project::new();
    project.shell("head -c 30M /dev/zero | $HEAPWARD compare --runs=2 --json=result.json wc -c");
    let json = project.json("result.json");
    assert!(rows(&json)[0]["peak_rss_bytes"]["median"].as_f64().unwrap() < (3 << 20) as f64, "{json}");
}

#[test]
fn a_terminal_gets_a_progress_bar() {
    let outcome = Project::new().shell("TERM=xterm script -qec \"$HEAPWARD compare --runs=2 true\" /dev/null");
    assert!(outcome.stdout.contains("left: glibc"), "{outcome}");
}

#[test]
fn a_signal_ends_the_comparison() {
    let project = Project::new();
    let script = "echo >>runs; (kill -TERM $PPID); exec sleep 100";
    let outcome = project.heapward().args(["compare", "sh", "-c", script]).run();
    assert_eq!((status(&outcome), project.read("runs").as_str()), (128 + 15, "\n"));
}

#[test]
fn what_would_only_measure_glibc_is_refused() {
    let project = project();
    project.build("static.c", CLEAN, &["-static"]);
    project.build("libidle.so.c", "int idle;", &["-shared"]);
    for (words, expected, complaint) in [
        (&["./static"][..], 125, "statically linked"),
        (&["--allocator=none.so", "true"], 125, "cannot read none.so"),
        (&["--allocator=static.c", "true"], 125, "is not an x86-64 library"),
        (&["--allocator=libidle.so", "true"], 125, "does not define malloc"),
        (&["--allocator=glibc=libhungry.so", "true"], 125, "two allocators are called glibc"),
        (&["--runs=1", "true"], 125, "--runs"),
        (&["./none"], 127, "cannot run ./none"),
    ] {
        let outcome = project.heapward().arg("compare").args(words).run();
        assert!(status(&outcome) == expected && outcome.stderr.contains(complaint), "{outcome}");
    }
}
