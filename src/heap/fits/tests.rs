use super::*;
use crate::heap::model::{self, Call, Model, holds_only};
use crate::sys::memory::PAGE;
use crate::sys::private::Scratch;
use proptest::prelude::*;
use std::vec::Vec;

/// Regions in a plain buffer. Every third one leaves a gap, as a break that the program moved would.
struct Buffer {
    memory: Scratch,
    regions: Vec<Range<usize>>,
    next: usize,
    growths: usize,
    refuses: bool,
}

fn new_heap() -> Fits<Buffer> {
    let memory = Scratch::new(256 << 20).unwrap();
    let next = memory.range().start.next_multiple_of(1 << 20);
    Fits::new(Buffer { memory, regions: Vec::new(), next, growths: 0, refuses: false })
}

// SAFETY: each part of the buffer is given out once.
unsafe impl Source for Buffer {
    fn grow(&mut self, len: usize) -> Option<Growth> {
        self.growths += 1;
        let start = self.next + if self.growths.is_multiple_of(3) { SLAB } else { 0 };
        let range = start..start + len.next_multiple_of(SLAB);
        if self.refuses || range.end > self.memory.range().end {
            return None;
        }
        self.next = range.end;
        let extends = self.regions.last().is_some_and(|last| last.end == start);
        let start = if extends { self.regions.pop()?.start } else { start };
        self.regions.push(start..range.end);
        Some(Growth { range, extends })
    }

    fn shrink(&mut self, region: Range<usize>, new_end: usize) -> bool {
        if !self.refuses {
            self.regions.iter_mut().find(|listed| **listed == region).unwrap().end = new_end;
            self.regions.retain(|region| !region.is_empty());
        }
        !self.refuses
    }

    fn purge(&mut self, pages: Range<usize>) -> bool {
        assert!(pages.start.is_multiple_of(PAGE) && pages.end.is_multiple_of(PAGE));
        // SAFETY: the pages are in the buffer.
        !self.refuses && unsafe { crate::sys::memory::purge(pages.start, pages.len()) }
    }

    fn owns(&self, addr: usize) -> bool {
        self.regions.iter().any(|region| region.contains(&addr))
    }

    fn region_from(&self, addr: usize) -> Option<Range<usize>> {
        self.regions.iter().find(|region| region.start >= addr).cloned()
    }
}

fn allocate(heap: &mut Fits<Buffer>, len: usize) -> Used {
    heap.allocate_or_grow(block_size(len), ALIGN).unwrap().unwrap().block
}

fn step(heap: &mut Fits<Buffer>, model: &mut Model, call: Call) -> Result<(), Corrupt> {
    let used = |payload, len| Used { payload, size: len + TAG };
    match call {
        Call::Allocate { len, align } => match heap.allocate_or_grow(block_size(len), align)? {
            Some(Carved { block, zeros }) => {
                assert!((len..block_size(len) + MIN_BLOCK).contains(&block.capacity()));
                assert!(holds_only(zeros.start, zeros.len(), 0));
                model.accept(block.payload, block.capacity(), align);
            }
            None => assert!(heap.source().refuses),
        },
        Call::Release { pick } => {
            if let Some((start, len, _)) = model.take(pick) {
                heap.release(used(start, len), 0)?;
            }
        }
        Call::Resize { pick, len } => {
            if let Some((start, old_len, byte)) = model.take(pick) {
                let resized = heap.resize(used(start, old_len), block_size(len), 0)?;
                assert!(resized.map_or(len > old_len, |block| block.capacity() >= len));
                assert!(holds_only(start, len.min(old_len), byte));
                model.accept(start, resized.map_or(old_len, Used::capacity), ALIGN);
            }
        }
        Call::Purge => {
            heap.purge(0)?;
            assert!(heap.source().refuses || heap.totals().idle_bytes == 0);
        }
        Call::Trim => _ = heap.trim()?,
        Call::OutOfMemory(refuses) => heap.source_mut().refuses = refuses,
    }
    let mut expected = model.blocks();
    heap.verify(|block| expected.next() == Some((block.payload, block.capacity())))?;
    assert_eq!(expected.next(), None);
    Ok(())
}

proptest! {
    #![proptest_config(model::config(300))]

    #[test]
    fn random_calls_agree_with_the_model(calls in model::calls(18)) {
        let (mut heap, mut model) = (new_heap(), Model::default());
        let clean_up = [Call::OutOfMemory(false)].into_iter().chain(vec![Call::Release { pick: 0 }; calls.len()]);
        for call in calls.into_iter().chain(clean_up).chain([Call::Trim]) {
            prop_assert_eq!(step(&mut heap, &mut model, call), Ok(()));
        }
        prop_assert_eq!(heap.totals(), Totals::default());
    }

    /// The test process would die of a wild access, and time out in a loop.
    #[test]
    fn an_overwritten_word_is_survived_and_a_tag_is_noticed(block in 0..12usize, word in 0..4usize, value: usize, shift in 0..64u32) {
        let mut heap = new_heap();
        let blocks: Vec<Used> = (0..12).map(|_| allocate(&mut heap, 100)).collect();
        let (freed, kept): (Vec<Used>, Vec<Used>) = blocks.chunks(2).map(|pair| (pair[0], pair[1])).unzip();
        freed.into_iter().for_each(|block| heap.release(block, 0).unwrap());
        let target = (blocks[block].payload - 2 * TAG + word * TAG) as *mut usize;
        // SAFETY: the word is in the buffer.
        let old = unsafe { target.replace(value >> shift) };
        let verdict = heap.verify(|used| kept.contains(&used));
        prop_assert!(word != 1 || old == value >> shift || verdict.is_err());
        let _ = kept.into_iter().try_for_each(|block| heap.release(block, 0));
    }
}

#[test]
fn all_four_cases_coalesce() {
    let mut heap = new_heap();
    let blocks: Vec<Used> = (0..7).map(|_| allocate(&mut heap, 100)).collect();
    let rest = heap.totals().free_blocks;
    // Neither neighbour, the one before, neither, the one after, both.
    for (index, free_blocks) in [(1, 1), (2, 1), (5, 2), (4, 2), (3, 1)] {
        heap.release(blocks[index], 0).unwrap();
        assert_eq!(heap.totals().free_blocks, rest + free_blocks);
    }
    assert_eq!(allocate(&mut heap, 5 * blocks[0].size - TAG).payload, blocks[1].payload);
}

#[test]
fn a_freed_slab_is_found_behind_a_hole_that_is_not_aligned() {
    let mut heap = new_heap();
    let slab = |heap: &mut Fits<Buffer>| heap.allocate_or_grow(SLAB, SLAB).unwrap().unwrap().block;
    let large = allocate(&mut heap, 16 * SLAB);
    heap.release(large, 0).unwrap();
    let [_, hole, _] = [1000, SLAB - TAG, SLAB - 2000].map(|len| allocate(&mut heap, len));
    let [_, middle, _] = [(); 3].map(|()| slab(&mut heap));
    heap.release(middle, 0).unwrap();
    heap.release(hole, 0).unwrap();
    assert_eq!(slab(&mut heap), middle);
}

#[test]
fn pages_are_purged_only_after_their_deadline_and_are_then_known_to_be_zero() {
    let mut heap = new_heap();
    let block = allocate(&mut heap, 100 * PAGE);
    heap.release(block, 50).unwrap();
    assert_eq!(heap.purge(49), Ok(0));
    assert!(heap.purge(50).unwrap() >= 99 * PAGE);
    assert!(heap.allocate(block.size, ALIGN).unwrap().unwrap().zeros.len() >= 99 * PAGE);
}

#[test]
fn resident_pages_are_used_before_new_ones_that_fit_better() {
    let mut heap = new_heap();
    let [large, _, small, _] = [400 * PAGE, 100, 20 * PAGE, 100].map(|len| {
        heap.source_mut().growths = 0;
        allocate(&mut heap, len.max(SLAB))
    });
    heap.release(small, 0).unwrap();
    heap.purge(0).unwrap();
    heap.release(large, 1).unwrap();
    assert_eq!(allocate(&mut heap, 10 * PAGE).payload, large.payload);
}
