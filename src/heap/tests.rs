//! The whole heap, on the kernel's memory, against the shadow model.

use super::arena::medium::Medium;
use super::cache::release::flush;
use super::model::{self, Call, Model, holds_only};
use super::slab::Slab;
use super::*;
use crate::sys::memory::RefuseMappings;
use proptest::prelude::*;
use std::sync::{Mutex, MutexGuard, Once};
use std::vec::Vec;

/// The heap is global, so tests take turns.
fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    static START: Once = Once::new();
    START.call_once(|| {
        // The break is left to the test process's own malloc.
        start(Settings {
            hot_paths: false,
            metadata_words: 0,
            lowest_break: usize::MAX,
            on_corruption: |at| panic!("{at:x?}"),
        })
    });
    TURN.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

fn free(cache: &Cache, addr: usize) {
    if !try_release(cache, addr) {
        release(cache, Live::at(addr).unwrap());
    }
    assert!(Live::at(addr).is_err());
}

/// What the address map says about a block's last byte.
fn start_of_block_holding(addr: usize) -> Option<usize> {
    match Slab::open_around(addr) {
        Some(slab) => Some(slab.base + slab.index_around(addr) * slab.class().size()),
        None => Medium::holding(addr)
            .map(|medium| medium.block.payload)
            .or_else(|| Some(Mapping::holding(addr)?.range().start)),
    }
}

fn step(cache: &Cache, model: &mut Model, call: Call) {
    let refusing = RefuseMappings::get() != 0;
    match call {
        Call::Allocate { len, align } => {
            let zeroed = len % 3 == 0;
            match if zeroed { allocate_zeroed(cache, len, align) } else { allocate(cache, len, align) } {
                Some(start) => {
                    assert!(!zeroed || holds_only(start, len, 0));
                    model.accept(start, Live::at(start).unwrap().capacity().max(len), align);
                }
                None => assert!(refusing),
            }
        }
        Call::Release { pick } => _ = model.take(pick).inspect(|&(start, ..)| free(cache, start)),
        Call::Resize { pick, len } => {
            if let Some((start, old_len, byte)) = model.take(pick) {
                let moved =
                    try_reallocate(cache, start, len).or_else(|| reallocate(cache, Live::at(start).unwrap(), len));
                assert!(moved.is_some() || refusing && len > old_len);
                let (start, len) = moved.map_or((start, old_len), |moved| (moved, len));
                assert!(holds_only(start, len.min(old_len), byte));
                model.accept(start, len, ALIGN);
            }
        }
        Call::Purge => flush(cache),
        Call::Trim => _ = trim(cache),
        Call::OutOfMemory(refuses) => RefuseMappings::set(refuses.into()),
    }
    assert_eq!(verify(cache), Ok(()));
    for (start, len) in model.blocks() {
        assert!(Live::at(start).unwrap().capacity() >= len);
        assert_eq!(start_of_block_holding(start + len.saturating_sub(1)), Some(start));
        assert!(len < 32 || Live::at(start + 16).is_err());
    }
}

fn assert_all_is_free(cache: &Cache) {
    trim(cache);
    let stats = stats();
    assert_eq!((stats.region_bytes, stats.mapped.bytes, stats.idle_bytes), (0, 0, 0));
}

proptest! {
    #![proptest_config(model::config(60))]

    #[test]
    fn random_calls_agree_with_the_model(calls in model::calls(22)) {
        let _turn = turn();
        let mut model = Model::default();
        // A nested call borrows a second cache, which makes for frees from another thread.
        with_cache(|own| {
            for (index, call) in calls.into_iter().chain([Call::OutOfMemory(false)]).enumerate() {
                if index % 5 != 0 || with_cache(|other| step(other, &mut model, call.clone())).is_none() {
                    step(own, &mut model, call);
                }
            }
            while let Some((start, ..)) = model.take(0) {
                free(own, start);
            }
            assert_all_is_free(own);
        })
        .unwrap();
    }
}

fn allocate_many(count: usize) -> Vec<usize> {
    with_cache(|cache| (0..count).map(|_| allocate(cache, 48, ALIGN).unwrap()).collect()).unwrap()
}

fn free_the_last(blocks: impl Iterator<Item = usize>) {
    with_cache(|cache| {
        blocks.for_each(|addr| free(cache, addr));
        assert_all_is_free(cache);
    })
    .unwrap();
}

/// Every other block, and the rest.
fn alternate(blocks: &[usize]) -> (Vec<usize>, Vec<usize>) {
    blocks.chunks(2).map(|pair| (pair[0], pair[1])).unzip()
}

#[test]
fn the_slabs_of_a_finished_thread_are_taken_over() {
    let _turn = turn();
    with_cache(|_| ());
    let blocks = std::thread::spawn(|| allocate_many(20_000)).join().unwrap();
    let (kept, freed) = alternate(&blocks);
    with_cache(|cache| {
        freed.iter().for_each(|&addr| free(cache, addr));
        flush(cache);
    });
    let again = allocate_many(10_000);
    let reused = again.iter().filter(|addr| freed.contains(addr)).count();
    assert!(reused > 9_000, "{reused}");
    free_the_last(kept.into_iter().chain(again));
}

#[test]
fn slots_that_were_freed_in_any_order_come_back_in_that_of_their_addresses() {
    let _turn = turn();
    let blocks = allocate_many(600);
    let (kept, freed) = alternate(&blocks);
    with_cache(|cache| {
        (0..freed.len()).for_each(|index| free(cache, freed[index * 7 % freed.len()]));
        flush(cache);
    });
    let again = allocate_many(freed.len());
    assert_eq!(again, freed);
    free_the_last(kept.into_iter().chain(again));
}

#[test]
fn a_cached_medium_block_serves_only_requests_that_its_alignment_suits() {
    let _turn = turn();
    with_cache(|cache| {
        let addr = allocate(cache, 5000, 64).unwrap();
        free(cache, addr);
        assert_eq!(try_allocate_medium(cache, 5000, 2 << addr.trailing_zeros()), None);
        assert_eq!(try_allocate_medium(cache, 5000, 64), Some(addr));
        free(cache, addr);
        assert_all_is_free(cache);
    });
}

#[test]
fn cached_blocks_that_nobody_asks_for_give_way_as_the_heap_grows() {
    let _turn = turn();
    with_cache(|cache| {
        free(cache, allocate(cache, 5000, ALIGN).unwrap());
        assert_ne!(cache.medium.held_bytes(), 0);
        let large = [0; 2].map(|_| allocate(cache, MEDIUM_MAX, ALIGN).unwrap());
        assert_eq!(cache.medium.held_bytes(), 0);
        large.into_iter().for_each(|addr| free(cache, addr));
        assert_all_is_free(cache);
    });
}

#[test]
fn the_verifier_notices_a_write_to_a_free_slot() {
    let _turn = turn();
    with_cache(|cache| {
        let addr = allocate(cache, 48, ALIGN).unwrap();
        free(cache, addr);
        for word in [addr, addr + 8].map(|word| word as *mut usize) {
            // SAFETY: the slot is ours, and is put right again.
            let old = unsafe { word.replace(0) };
            assert_eq!(verify(cache), Err(Corrupt(addr)));
            // SAFETY: as above.
            unsafe { word.write(old) };
        }
        assert_all_is_free(cache);
    });
}

#[test]
fn no_value_makes_a_lookup_fault() {
    let _turn = turn();
    let local = 0u8;
    for addr in [0, 1, 4096, 1 << 47, usize::MAX, usize::MAX / 2, &raw const local as usize] {
        assert_eq!(Live::at(addr).err(), Some(Misuse::NotABlock));
        assert!(holder(addr).is_none() && !owns(addr) && !try_release(hot_cache(), addr));
    }
}
