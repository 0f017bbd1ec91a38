//! Generated traces show the effects that are known of each design.

use crate::{Script, complete, encode, open, replay};
use heapward_replay::designs::Policy;
use heapward_replay::run::Status;
use heapward_replay::vm::Machine;
use std::time::Duration;

fn same_size(count: u64, size: u64) -> Script {
    let mut script = Script::default();
    (0..count).for_each(|_| _ = script.allocate(size));
    script
}

#[test]
fn alternating_sizes_bring_first_fit_to_about_half() {
    let mut script = Script::default();
    let pairs: Vec<_> = (0..500).map(|_| [64, 448].map(|size| script.allocate(size))).collect();
    pairs.iter().for_each(|pair| script.release(pair[1]));
    pairs.iter().for_each(|_| _ = script.allocate(512));
    let first_fit = script.on("implicit");
    assert!((0.52..0.56).contains(&first_fit.peak_utilization), "{first_fit:?}");
    assert!(first_fit.external_fragmentation > 0.4);
    assert!(script.on("slab").peak_utilization > 0.8);
}

#[test]
fn buddy_loses_up_to_half_to_rounding() {
    let (worst, best) = (same_size(400, 1025).on("buddy"), same_size(400, 1016).on("buddy"));
    assert!((0.49..0.51).contains(&worst.peak_utilization) && worst.internal_fragmentation > 0.49, "{worst:?}");
    assert!(best.peak_utilization > 0.98);
    assert!(same_size(400, 1025).on("segregated-fits").peak_utilization > 0.97);
}

#[test]
fn no_coalescing_fragments() {
    let mut script = Script::default();
    for size in [100, 200, 400, 800, 1600] {
        let blocks: Vec<_> = (0..160_000 / size).map(|_| script.allocate(size)).collect();
        blocks.into_iter().for_each(|block| script.release(block));
    }
    for policy in ["segregated-fits", "segregated-fits,coalesce=deferred", "implicit,fit=next"] {
        assert!(script.on(policy).peak_utilization > 0.85, "{policy}");
    }
    for policy in ["segregated-fits,coalesce=none", "simple-segregated"] {
        assert!(script.on(policy).peak_utilization < 0.21, "{policy}");
    }
}

#[test]
fn tags_and_alignment_are_internal_fragmentation() {
    let block_bytes = |policy| same_size(10, 28).on(policy).timeline.last().unwrap().block_bytes;
    assert_eq!(
        ["explicit", "explicit,footers=free", "explicit,align=16", "slab"].map(block_bytes),
        [400, 320, 480, 320]
    );
}

#[test]
fn resizing_in_place_saves_a_growing_block_its_copy() {
    let mut script = same_size(1, 100);
    (1..100).for_each(|step| script.resize(0, step * 5000));
    assert!(script.on("implicit").peak_utilization < 0.51);
    assert!(script.on("implicit,realloc=in-place").peak_utilization > 0.98);
}

#[test]
fn an_index_shortens_the_search() {
    let script = same_size(1000, 24);
    // The nth request passes n - 1 used blocks, and then looks at the free one unless the heap is full.
    assert!((499.5..=500.5).contains(&script.on("implicit").examined_per_request.unwrap()));
    assert!(script.on("explicit").examined_per_request.unwrap() <= 1.0);

    let mut holes = Script::default();
    let pairs: Vec<_> = (0..2000).map(|step| [16 + step % 50 * 8, 8].map(|size| holes.allocate(size))).collect();
    pairs.iter().for_each(|pair| holes.release(pair[0]));
    pairs.iter().for_each(|_| _ = holes.allocate(1000));
    assert!(holes.on("explicit,fit=best").examined_per_request.unwrap() > 400.0);
    assert!(holes.on("size-tree").examined_per_request.unwrap() < 25.0);
}

#[test]
fn walking_every_block_costs_page_faults() {
    let trace = same_size(400, 1000).trace();
    let costs = |policy| complete(&trace, policy, Some(Machine { frames: 50, ..Machine::DEFAULT })).vm.unwrap();
    // 400 blocks of 1008 bytes take 99 pages, and the epilogue one more.
    assert_eq!((costs("explicit").page_faults, costs("explicit").page_table_pages), (100, 4));
    assert!(costs("implicit").page_faults > 10_000);
}

#[test]
fn each_process_gets_a_heap_of_its_own() {
    let (small, large) = (same_size(10, 100), same_size(100, 1000));
    let both = complete(&open(&encode(&[&small, &large, &small])).unwrap(), "explicit", None);
    assert_eq!((both.requests, both.peak_live_bytes), (120, 100_000));
    assert_eq!(both.peak_heap_bytes, large.on("explicit").peak_heap_bytes);
}

#[test]
fn a_design_stops_at_the_time_limit_and_says_so() {
    let policy: Policy = "implicit".parse().unwrap();
    let outcome = replay(&same_size(1000, 24).trace(), &policy, |plan| plan.time_limit = Duration::ZERO);
    assert_eq!((outcome.status, outcome.requests, outcome.peak_live_bytes), (Status::TimeLimit, 5, 120));
    assert_eq!(outcome.message.unwrap(), "stopped at the time limit of 0 s, after 5 of 1000 requests");
}
