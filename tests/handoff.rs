//! Every interleaving of the heap's lock-free protocols, under `loom`.

use loom::cell::UnsafeCell;
use loom::sync::atomic::Ordering::{Acquire, Release};
use loom::sync::atomic::{self, AtomicU32, AtomicU64, AtomicUsize};
use loom::thread;

#[path = "../src/heap/slab/handoff.rs"]
mod handoff;

use handoff::{Inbox, Ownership, Returnable, Returned, give_back, set_bits};

#[derive(Default)]
struct Cache {
    inbox: Inbox,
    ownership: Ownership,
    /// Plain memory, so `loom` fails any two accesses that the protocol leaves unordered.
    received: UnsafeCell<Vec<(u32, u16)>>,
    counted: UnsafeCell<usize>,
}

#[derive(Default)]
struct Descriptor {
    owner: AtomicUsize,
    returned: AtomicU64,
    next_in_inbox: AtomicU32,
    /// Two slots to a word.
    returned_bits: [AtomicU64; 2],
    contents: [UnsafeCell<()>; 3],
}

#[derive(Default)]
struct Heap {
    caches: [Cache; 2],
    slabs: [Descriptor; 2],
}

// SAFETY: `loom` checks each access to the cells.
unsafe impl Sync for Heap {}

#[derive(Clone, Copy)]
struct Slab(&'static Heap, u32);

impl Slab {
    fn descriptor(&self) -> &Descriptor {
        &self.0.slabs[self.1 as usize - 1]
    }
}

impl Returnable for Slab {
    fn id(self) -> u32 {
        self.1
    }

    fn inbox(&self) -> &Inbox {
        &self.0.caches[self.descriptor().owner.load(Acquire)].inbox
    }

    fn returned(&self) -> &AtomicU64 {
        &self.descriptor().returned
    }

    fn next_in_inbox(&self) -> &AtomicU32 {
        &self.descriptor().next_in_inbox
    }

    fn returned_bits(&self) -> &[AtomicU64] {
        &self.descriptor().returned_bits
    }
}

impl Cache {
    fn with_received<T>(&self, work: impl FnOnce(&mut Vec<(u32, u16)>) -> T) -> T {
        self.received.with_mut(|received| {
            // SAFETY: `loom` checks the access.
            work(unsafe { &mut *received })
        })
    }

    fn receive(&self, slab: Slab, returned: Returned) {
        for slot in returned.take_bits(slab).flat_map(|(word, bits)| set_bits(bits).map(move |bit| word * 2 + bit)) {
            slab.descriptor().contents[slot].with_mut(|_| ());
            self.with_received(|received| received.push((slab.id(), slot as u16)));
        }
        // SAFETY: `loom` checks the access.
        self.counted.with_mut(|counted| unsafe { *counted += usize::from(returned.count) });
    }
}

impl Heap {
    fn free(&'static self, slab: u32, slot: u16) {
        let (slab, slot) = (Slab(self, slab), usize::from(slot));
        slab.descriptor().contents[slot].with_mut(|_| ());
        give_back(slab, [(slot / 2, 1 << (slot % 2))].into_iter(), 1);
    }

    fn slab(&'static self, id: u32) -> Option<Slab> {
        (id != 0).then_some(Slab(self, id))
    }

    fn collect(&'static self, cache: usize) {
        let cache = &self.caches[cache];
        cache.with_received(|_| ());
        if !cache.inbox.is_empty() {
            cache.inbox.collect(|id| self.slab(id), |slab, returned| cache.receive(slab, returned));
        }
    }

    /// What each cache has received, once all threads have finished.
    fn settle(&'static self) -> [Vec<(u32, u16)>; 2] {
        [0, 1].map(|cache| {
            self.collect(cache);
            let mut received = self.caches[cache].with_received(|received| received.clone());
            received.sort_unstable();
            // SAFETY: `loom` checks the access.
            assert_eq!(self.caches[cache].counted.with(|counted| unsafe { *counted }), received.len());
            received
        })
    }
}

/// Runs `threads` against one another, then `check`.
fn explore(threads: &'static [fn(&'static Heap)], check: fn([Vec<(u32, u16)>; 2])) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(move || {
        let heap = Box::into_raw(Box::<Heap>::default());
        // SAFETY: it is freed below, after the threads have ended.
        let shared: &'static Heap = unsafe { &*heap };
        let handles: Vec<_> = threads.iter().map(|&work| thread::spawn(move || work(shared))).collect();
        handles.into_iter().for_each(|handle| handle.join().unwrap());
        check(shared.settle());
        // SAFETY: nothing refers to it any more.
        drop(unsafe { Box::from_raw(heap) });
    });
}

#[test]
fn each_slot_that_other_threads_free_reaches_the_owner_once() {
    explore(
        &[
            |heap| [(1, 0), (2, 0)].into_iter().for_each(|(slab, slot)| heap.free(slab, slot)),
            |heap| [(1, 1), (1, 2)].into_iter().for_each(|(slab, slot)| heap.free(slab, slot)),
            |heap| heap.collect(0),
        ],
        |received| assert_eq!(received, [vec![(1, 0), (1, 1), (1, 2), (2, 0)], vec![]]),
    );
}

#[test]
fn a_free_follows_a_slab_that_is_taken_over() {
    explore(
        &[
            |heap| heap.free(1, 0),
            |heap| heap.free(1, 1),
            |heap| {
                assert!(heap.caches[0].ownership.take(Ownership::ABANDONED, 1));
                heap.slabs[0].owner.store(1, Release);
                heap.collect(0);
                heap.caches[0].ownership.pass_to(Ownership::ABANDONED);
                heap.collect(1);
            },
        ],
        |received| assert_eq!(received, [vec![], vec![(1, 0), (1, 1)]]),
    );
}

#[test]
fn a_vacant_cache_has_one_tenant_at_a_time() {
    fn visit(heap: &'static Heap) {
        let ownership = &heap.caches[0].ownership;
        if ownership.take(Ownership::ABANDONED, 1) {
            heap.collect(0);
            ownership.pass_to(Ownership::ABANDONED);
        }
    }
    explore(&[visit, visit, |heap| heap.free(1, 0)], |received| assert_eq!(received, [vec![(1, 0)], vec![]]));
}

#[test]
fn a_wholly_free_slab_goes_to_its_owner_or_to_one_that_reclaims_it() {
    fn reclaim(heap: &'static Heap) {
        let receiver = &heap.caches[1];
        heap.caches[0].inbox.reclaim(
            |id| heap.slab(id),
            |_| 2,
            |slab, returned| {
                slab.descriptor().owner.store(1, Release);
                receiver.receive(slab, returned);
            },
        );
    }
    explore(
        &[|heap| [0, 1].into_iter().for_each(|slot| heap.free(1, slot)), reclaim, |heap| heap.collect(0)],
        |mut received| {
            received.sort();
            assert_eq!(received, [vec![], vec![(1, 0), (1, 1)]]);
        },
    );
}
