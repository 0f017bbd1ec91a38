//! The counts are exact.

use crate::command_support::{Project, status};
use crate::{MIB, list, numbers, profile, project, try_profile, under};
use heapward_suite::{Run, command, preloaded, repository};
use serde_json::json;

const TOTALS: [&str; 4] = ["allocations", "frees", "bytes_allocated", "peak_live_bytes"];
const FUNCTIONS: [u64; 4] = [6009, 6009, 100_000 + 200_000 + 772 + 4015 + 10 * MIB, 100_000 + 8 * MIB];

#[test]
fn every_function_adds_up() {
    let (outcome, json) = profile(&project(), &["./profiled", "functions"]);
    assert_eq!(outcome.stdout, "");
    assert_eq!(numbers(&json["totals"], TOTALS), FUNCTIONS);
    assert_eq!(json["totals"]["failures"], 2);
    let calls = json!({
        "malloc": 1002, "calloc": 5000, "realloc": 6, "free": 6004,
        "posix_memalign": 1, "aligned_alloc": 1, "memalign": 1, "valloc": 1,
    });
    assert_eq!(json["calls"], calls);

    let keys = ["allocations", "bytes_allocated", "bytes_at_peak", "short_lived", "copied_bytes"];
    assert_eq!(under(&json, "keep", keys), [1000, 100_000, 100_000, 0, 0]);
    assert_eq!(under(&json, "churn", keys), [5000, 200_000, 0, 5000, 0]);
    assert_eq!(under(&json, "grow", keys), [5, 4015 + 10 * MIB, 8 * MIB, 5, 16 + 1999]);

    let size = json!({ "from": 64, "to": 127, "blocks": 1000, "bytes": 100_000 });
    assert!(list(&json["sizes"]).contains(&size), "{}", json["sizes"]);
    let lifetimes = list(&json["lifetimes"]);
    assert_eq!(lifetimes[0], json!({ "from": 0, "to": 0, "blocks": 5009 }));
    assert_eq!(lifetimes[13..], [json!({ "from": 4096, "to": 8191, "blocks": 1000 })]);

    let [live, heap] = numbers(&json["totals"], ["peak_live_bytes", "peak_heap_bytes"]);
    assert!((live..live + MIB).contains(&heap), "{heap}");
    let utilization = json["totals"]["peak_utilization"].as_f64().unwrap();
    assert!((utilization - live as f64 / heap as f64).abs() < 1e-9);
}

#[test]
fn the_peak_belongs_to_the_sites_that_were_live_then() {
    let (_, json) = profile(&project(), &["./profiled", "peaks"]);
    assert_eq!(json["totals"]["peak_live_bytes"], 1_000_000);
    let at_peak = |function| under(&json, function, ["blocks_at_peak", "bytes_at_peak"]);
    assert_eq!(at_peak("before_the_peak"), [300, 300_000]);
    assert_eq!(at_peak("at_the_peak"), [700, 700_000]);
    assert_eq!(at_peak("after_the_peak"), [0, 0]);
}

#[test]
fn threads_lose_no_call() {
    let (_, json) = profile(&project(), &["./profiled", "threads"]);
    let keys = ["allocations", "bytes_allocated"];
    assert_eq!(under(&json, "trade", keys), [160_000, 80_000 * 88]);
    assert_eq!(json["allocator"]["cross_thread_frees"], 80_000);
    // libc allocates a table for each thread.
    let [tables, _] = under(&json, "pthread_create", keys);
    assert_eq!(json["totals"]["allocations"], 160_000 + tables);
    assert_eq!(under(&json, "keep", ["bytes_at_peak"]), [80_000 * 48]);
}

#[test]
fn a_process_tree_counts_each_call_once() {
    let (_, json) = profile(&project(), &["./profiled", "tree"]);
    let bytes = 100_000 + 20 * 50 + 10 * 10 + 5 * 40;
    assert_eq!(numbers(&json["totals"], TOTALS), [135, 135, bytes, 100_500]);
    assert_eq!(under(&json, "in_child", ["allocations", "bytes_at_peak"]), [20, 500]);
    assert_eq!(under(&json, "main", ["bytes_at_peak"]), [100_500]);
    let each = list(&json["processes"]).iter().map(|process| numbers(&process["totals"], ["allocations"])[0]);
    let mut each: Vec<_> = each.collect();
    each.sort();
    assert_eq!(each, [3, 7, 10, 15, 100]);
}

#[test]
fn the_allocators_own_work_is_counted() {
    let project = project();
    let (_, json) = profile(&project, &["./profiled", "coalesce"]);
    let allocator = &json["allocator"];
    assert_eq!(allocator["coalesces"], json!({ "neither": 2, "next": 1, "previous": 1, "both": 1 }));
    assert_eq!(numbers(allocator, ["splits", "cache_hits", "cache_misses"]), [6, 0, 7]);
    let [sbrk, mmap, purge] = numbers(&allocator["system_calls"], ["sbrk", "mmap", "purge"]);
    assert!(sbrk >= 2 && [mmap, purge] == [1; 2], "{allocator}");
    assert!(numbers(allocator, ["largest_free_block"])[0] >= 5 * (900 << 10));
    assert!(numbers(&allocator["page_faults"], ["minor"])[0] > 0);

    let (_, json) = profile(&project, &["./profiled", "churn", "1000000"]);
    assert!(json["allocator"]["cache_hit_rate"].as_f64().unwrap() > 0.999);
    assert!(json["allocator"]["calls_per_second"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_killed_process_leaves_a_partial_profile_with_every_call() {
    let (outcome, json) = try_profile(&project(), &["./profiled", "killed"]);
    assert_eq!(status(&outcome), 128 + 9);
    assert!(outcome.stderr.contains("partial profile") && outcome.stderr.contains("it was killed"), "{outcome}");
    assert_eq!([&json["partial"], &json["processes"][0]["partial"]], [true; 2]);
    assert_eq!(numbers(&json["totals"], TOTALS), [50_123, 123, 10_004_920, 10_000_040]);
    assert_eq!(under(&json, "keep", ["bytes_at_peak"]), [10_000_000]);
    assert!(!list(&json["map"]["cells"]).is_empty());
}

#[test]
fn a_sandbox_ends_the_timeline_but_not_the_program() {
    let (outcome, json) = try_profile(&project(), &["./profiled", "sandboxed"]);
    assert!(outcome.status.success() && outcome.stderr.contains("seccomp"), "{outcome}");
    assert_eq!(numbers(&json["totals"], TOTALS), FUNCTIONS);
}

#[test]
fn stats_are_printed_in_every_mode() {
    let project = project();
    for mode in ["fast", "check", "guard"] {
        let run = |case| preloaded(project.path("profiled"), &format!("mode={mode}:stats=1:leaks=0")).arg(case).run();
        let outcome = run("functions");
        assert!(outcome.status.success(), "{outcome}");
        for part in ["8.1 MiB live", "6,009 allocations of 10.3 MiB, 6,009 frees", "coalesces", "sbrk", "page faults"] {
            assert_eq!(outcome.stderr.matches(part).count(), 1, "{mode}: {part}\n{outcome}");
        }
    }
    for mode in ["fast", "check"] {
        let outcome = preloaded(project.path("profiled"), &format!("mode={mode}:stats=1")).arg("threads").run();
        assert!(outcome.stderr.contains(" 80,000 cross-thread frees"), "{outcome}");
    }
}

/// The tolerance is for what depends on addresses, such as the order of Lua's tables.
fn assert_agrees_with_dhat(words: &[&str]) {
    let project = Project::new();
    let (_, json) = profile(&project, words);
    let dhat = project.inside(command("valgrind")).args(["--tool=dhat", "--run-libc-freeres=no"]).args(words).run();
    assert!(dhat.status.success(), "{dhat}");
    let amount = |label| -> [u64; 2] {
        let (_, rest) = dhat.stderr.split_once(label).unwrap();
        let mut numbers = rest.split_whitespace().filter_map(|word| word.replace(',', "").parse().ok());
        [numbers.next().unwrap(), numbers.next().unwrap()]
    };
    let ([bytes, blocks], [peak, _]) = (amount("Total:"), amount("At t-gmax:"));
    let ours = numbers(&json["totals"], ["allocations", "bytes_allocated", "peak_live_bytes"]);
    println!("ours {ours:?}, DHAT's {:?}", [blocks, bytes, peak]);
    assert!(blocks > 10_000);
    for (ours, theirs) in ours.into_iter().zip([blocks, bytes, peak]) {
        assert!(ours.abs_diff(theirs) <= theirs / 10_000, "{ours} against {theirs}");
    }
}

#[test]
fn lua_agrees_with_dhat() {
    let script = repository().join("bench/real/trees.lua");
    assert_agrees_with_dhat(&["lua5.4", script.to_str().unwrap(), "8"]);
}

#[test]
fn sqlite_agrees_with_dhat() {
    let read = format!(".read '{}'", repository().join("bench/real/orders.sql").display());
    assert_agrees_with_dhat(&["sqlite3", "-bail", ":memory:", ".parameter set @rows 2000", &read]);
}
