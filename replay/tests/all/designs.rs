//! Every design with every combination of its choices.

use crate::{Script, complete, replay};
use heapward_replay::designs::{Kind, Memory, Policy, SELECTION};
use heapward_replay::run::Status;
use heapward_wire::finding::Function;

fn every_policy() -> Vec<String> {
    let values = |choice| match choice {
        "fit" => &["first", "next", "best"][..],
        "order" => &["lifo", "address"],
        "coalesce" => &["immediate", "deferred", "none"],
        "footers" => &["all", "free"],
        "align" => &["8", "16"],
        _ => &["move", "in-place"],
    };
    let combine = |names: Vec<String>, &choice: &&'static str| {
        names
            .iter()
            .flat_map(|name| values(choice).iter().map(move |value| format!("{name},{choice}={value}")))
            .collect()
    };
    let of_kind = |&kind: &&str| kind.parse::<Kind>().unwrap().choices().iter().fold(vec![kind.to_owned()], combine);
    Kind::WORDS.iter().flat_map(of_kind).collect()
}

/// Grows and shrinks in waves, and ends with nothing live. Also returns the peak of live bytes.
fn random_script(seed: u64) -> (Script, u64) {
    let (mut random, mut script) = (fastrand::Rng::with_seed(seed), Script::default());
    let (mut live, mut peak) = (Vec::<(u64, u64)>::new(), 0);
    for step in 0..1500 {
        let largest = [24, 24, 100, 100, 600, 600, 600, 9000][random.usize(..8)];
        let (size, pick) = (random.u64(..largest), random.usize(..live.len().max(1)));
        let frees = if step / 250 % 2 == 0 { 4 } else { 11 };
        match random.u8(..20) {
            roll if roll < frees && !live.is_empty() => script.release(live.swap_remove(pick).0),
            11..=13 if !live.is_empty() => {
                live[pick].1 = size + 1;
                script.resize(live[pick].0, size + 1);
            }
            14 => live.push((script.allocate_by(Function::Memalign, size, random.u8(4..=13)), size)),
            15 => live.push((script.allocate_by(Function::Calloc, size, 0), size)),
            _ => live.push((script.allocate(size), size)),
        }
        peak = peak.max(live.iter().map(|block| block.1).sum());
    }
    live.iter().for_each(|block| script.release(block.0));
    (script, peak)
}

/// The replay itself checks alignment, overlap and contents; `checks` shows that it does.
#[test]
fn every_design_serves_random_requests() {
    let policies = every_policy();
    assert_eq!(policies.len(), 72 + 2 * 144 + 2 + 24 + 2 * 4);
    for seed in 0..3 {
        let (script, peak) = random_script(seed);
        let trace = script.trace();
        for policy in &policies {
            let outcome = complete(&trace, policy, None);
            assert_eq!(
                (outcome.requests, outcome.peak_live_bytes),
                (script.events.len() as u64, peak),
                "{policy}, seed {seed}"
            );
            let shares = outcome.peak_utilization + outcome.internal_fragmentation + outcome.external_fragmentation;
            assert!((shares - 1.0).abs() < 1e-9, "{policy}, seed {seed}");
            assert_eq!(outcome.timeline.last().unwrap().block_bytes, 0, "{policy}, seed {seed}");
        }
    }
}

/// A block that had dropped out of the index, or a merge that was missed, would show here.
#[test]
fn designs_that_coalesce_end_with_one_free_block() {
    let (mut script, _) = random_script(3);
    let trace = script.trace();
    let coalesces = |policy: &&String| policy.contains("coalesce=") && !policy.contains("none");
    for policy in every_policy().iter().filter(coalesces) {
        let heap = complete(&trace, policy, None).peak_heap_bytes;
        let whole = script.allocate(heap - 512);
        assert_eq!(script.on(policy).peak_heap_bytes, heap, "{policy}");
        script.events.pop();
        script.blocks = whole;
    }
}

#[test]
fn plain_implicit_is_the_textbooks() {
    let mut memory = Memory::reserve(1 << 20).unwrap();
    let mut heap = "implicit".parse::<Policy>().unwrap().build(&mut memory).unwrap();
    assert_eq!(memory.heap_size(), 16 + 4096);
    let blocks = [1, 8, 9, 100, 8].map(|size| heap.allocate(&mut memory, size, 1).unwrap());
    assert_eq!(blocks, [16, 32, 48, 72, 184]);
    assert_eq!([68, 176].map(|tag| memory.read(tag)), [112 | 1; 2]);
    [16, 48, 32].into_iter().for_each(|block| heap.release(&mut memory, block));
    assert_eq!([12, 64].map(|tag| memory.read(tag)), [56; 2]);
    assert_eq!(heap.allocate(&mut memory, 48, 1), Some(16));
    heap.allocate(&mut memory, 4000, 1).unwrap();
    assert_eq!(memory.heap_size(), 16 + 2 * 4096);
}

#[test]
fn each_fit_and_order_picks_its_own_hole() {
    let cases = [
        ("implicit", Some(0)),
        ("implicit,fit=best", Some(1)),
        ("implicit,fit=next", None),
        ("explicit", Some(2)),
        ("explicit,order=address", Some(0)),
        ("explicit,fit=best", Some(1)),
        ("explicit,fit=next", Some(1)),
        ("segregated-fits", Some(1)),
        ("size-tree", Some(1)),
    ];
    for (policy, expected) in cases {
        let mut memory = Memory::reserve(1 << 20).unwrap();
        let mut heap = policy.parse::<Policy>().unwrap().build(&mut memory).unwrap();
        let holes = [200, 100, 300].map(|size| [size, 8].map(|size| heap.allocate(&mut memory, size, 1).unwrap())[0]);
        holes.into_iter().for_each(|hole| heap.release(&mut memory, hole));
        // Leaves next fit's rover past the last hole that was freed.
        let block = heap.allocate(&mut memory, 300, 1).unwrap();
        heap.release(&mut memory, block);
        let chosen = heap.allocate(&mut memory, 90, 1).unwrap();
        assert_eq!(holes.iter().position(|&hole| hole == chosen), expected, "{policy}");
    }
}

#[test]
fn buddy_has_a_small_header_and_at_most_doubles() {
    let mut memory = Memory::reserve(1 << 24).unwrap();
    let mut heap = "buddy".parse::<Policy>().unwrap().build(&mut memory).unwrap();
    let first = heap.allocate(&mut memory, 4096 - 8, 1).unwrap();
    assert_eq!(heap.block_size(&mut memory, first), 4096);
    for _ in 0..100 {
        let before = memory.heap_size();
        heap.allocate(&mut memory, 3000, 1).unwrap();
        assert!(memory.heap_size() <= 2 * before);
    }
}

#[test]
fn a_request_beyond_the_heap_is_out_of_memory() {
    for (size, align_log2) in [(1 << 30, 0), (u32::MAX.into(), 0), ((1 << 32) - 20, 12), (1 << 40, 0), (8, 31), (8, 40)]
    {
        let mut script = Script::default();
        let block = script.allocate(10);
        match align_log2 {
            0 => script.resize(block, size),
            _ => _ = script.allocate_by(Function::Memalign, size, align_log2),
        }
        for policy in SELECTION {
            let outcome = replay(&script.trace(), &policy.parse::<Policy>().unwrap(), |_| ());
            assert_eq!((outcome.status, outcome.requests), (Status::OutOfMemory, 1), "{policy}, {size}");
        }
    }
}

#[test]
fn policies_are_named_by_what_is_not_plain() {
    let name =
        |text: &str| text.parse::<Policy>().map(|policy| policy.to_string()).map_err(|error| format!("{error:#}"));
    assert_eq!(name("explicit:align=16:order=lifo:fit=best").unwrap(), "explicit,fit=best,align=16");
    assert_eq!(name("buddy,fit=best").unwrap_err(), "`fit` does not apply to buddy, whose choices are order, align");
    assert_eq!(name("implicit,fit=worst").unwrap_err(), "fit: `worst` is not one of first, next, best");
}
