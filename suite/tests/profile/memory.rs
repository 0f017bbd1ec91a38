//! Where the memory goes, and what measuring it costs.

use crate::{MIB, list, numbers, profile, project};
use heapward_suite::{Run, preloaded};

const PARTS: [&str; 5] = ["payload", "internal_fragmentation", "external_fragmentation", "thread_caches", "metadata"];

#[test]
fn the_parts_explain_what_the_kernel_says_is_resident() {
    let (outcome, json) = profile(&project(), &["./profiled", "fragment"]);
    let timeline = list(&json["timeline"]);
    assert!(timeline.is_sorted_by_key(|moment| moment["seconds"].as_f64()));
    for moment in timeline {
        assert_eq!(moment["resident_bytes"], numbers(moment, PARTS).iter().sum::<u64>());
    }

    let last = timeline.last().unwrap();
    let [payload, internal, external, caches, metadata] = numbers(last, PARTS);
    // The block of 256 MiB is live, but at most its ends were touched.
    assert_eq!(last["live_bytes"], 10_000_000 + 256 * MIB);
    assert!((10_000_000..=10_008_192).contains(&payload), "{last}");
    assert!((10_000 * 8..2 * MIB).contains(&internal), "{last}");
    assert!(external + caches >= 30_000 * 1008, "{last}");
    assert!(caches < MIB && (1..MIB).contains(&metadata), "{last}");
    // The kernel's figure includes the profiler's 16 bytes for each slot.
    let kernel: u64 = outcome.stdout.trim().parse().unwrap();
    assert!(kernel.abs_diff(numbers(last, ["resident_bytes"])[0]) < 2 * MIB, "{kernel} against {last}");
}

#[test]
fn a_slot_that_was_just_freed_counts_as_cached() {
    let (_, json) = profile(&project(), &["./profiled", "churn", "1"]);
    let last = list(&json["timeline"]).last().unwrap();
    let [payload, _, _, caches, _] = numbers(last, PARTS);
    assert!(payload == 100 && caches >= 48, "{last}");
}

#[test]
fn the_map_shows_the_heap_near_its_peak() {
    let (_, json) = profile(&project(), &["./profiled", "threads"]);
    let (map, [peak]) = (&json["map"], numbers(&json["totals"], ["peak_live_bytes"]));
    let [live, payload, internal] = numbers(&map["moment"], ["live_bytes", PARTS[0], PARTS[1]]);
    assert!((peak * 95 / 100..=peak).contains(&live), "{live} of {peak}");
    // The walk over the blocks finds what the ledger has counted.
    assert!(live.abs_diff(payload) < 4096, "{}", map["moment"]);
    let cells: Vec<[u64; 4]> = serde_json::from_value(map["cells"].clone()).unwrap();
    let [cell_bytes] = numbers(map, ["cell_bytes"]);
    assert!(cells.is_sorted_by(|a, b| a[0] + cell_bytes <= b[0]));
    assert!(cells.iter().all(|cell| cell[1..].iter().sum::<u64>() <= cell_bytes));
    assert_eq!([1, 2].map(|part| cells.iter().map(|cell| cell[part]).sum::<u64>()), [payload, internal]);
}

#[test]
fn measuring_moves_no_block() {
    let project = project();
    let plain = preloaded(project.path("profiled"), "mode=fast").arg("layout").run();
    assert!(plain.status.success() && !plain.stdout.is_empty(), "{plain}");
    assert_eq!(profile(&project, &["./profiled", "layout"]).0.stdout, plain.stdout);
}

#[test]
fn a_hundred_million_calls_take_no_more_room_than_a_million() {
    let project = project();
    let [short, long] = [500_000_u64, 50_000_000].map(|pairs| {
        let (outcome, json) = profile(&project, &["./profiled", "long", &pairs.to_string()]);
        assert_eq!(numbers(&json["totals"], ["allocations", "frees"]), [pairs; 2]);
        let peak_kib: u64 = outcome.stdout.trim().parse().unwrap();
        let json_bytes = project.read("profile.json").len();
        println!("{pairs} pairs: peak RSS {peak_kib} KiB, JSON {json_bytes} bytes");
        assert!(list(&json["timeline"]).len() <= 512 && json_bytes < 150_000);
        peak_kib
    });
    assert!(long < short + 512, "{short} KiB, then {long}");
}
