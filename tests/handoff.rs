//! Every interleaving of the heap's lock-free protocols, under `loom`.

use loom::cell::UnsafeCell;
use loom::sync::atomic::Ordering::{Acquire, Release};
use loom::sync::atomic::{self, AtomicU32, AtomicU64, AtomicUsize};
use loom::thread;

#[path = "../src/heap/handoff.rs"]
mod handoff;

use handoff::{Inbox, Returnable, Run, Tenancy, give_back};

#[derive(Default)]
struct Cache {
    inbox: Inbox,
    tenancy: Tenancy,
    /// Plain memory, so `loom` fails any two accesses that the protocol leaves unordered.
    received: UnsafeCell<Vec<(u32, u16)>>,
}

#[derive(Default)]
struct Descriptor {
    owner: AtomicUsize,
    returned: AtomicU64,
    next_in_inbox: AtomicU32,
    links: [UnsafeCell<Option<u16>>; 3],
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

    fn link(self, slot: u16, next: Option<u16>) {
        // SAFETY: `loom` checks the access.
        self.descriptor().links[usize::from(slot)].with_mut(|link| unsafe { *link = next });
    }
}

impl Cache {
    fn with_received<T>(&self, work: impl FnOnce(&mut Vec<(u32, u16)>) -> T) -> T {
        self.received.with_mut(|received| {
            // SAFETY: `loom` checks the access.
            work(unsafe { &mut *received })
        })
    }

    fn receive(&self, slab: Slab, run: Run) {
        let next = |&slot: &u16| {
            // SAFETY: `loom` checks the access.
            slab.descriptor().links[usize::from(slot)].with(|link| unsafe { *link })
        };
        let slots: Vec<u16> = std::iter::successors(Some(run.first), next).collect();
        assert_eq!((slots.len(), slots.last()), (run.count.into(), Some(&run.last)));
        self.with_received(|received| received.extend(slots.into_iter().map(|slot| (slab.id(), slot))));
    }
}

impl Heap {
    fn free(&'static self, slab: u32, slot: u16) {
        give_back(Slab(self, slab), Run { first: slot, last: slot, count: 1 });
    }

    fn slab(&'static self, id: u32) -> Option<Slab> {
        (id != 0).then_some(Slab(self, id))
    }

    fn collect(&'static self, cache: usize) {
        let cache = &self.caches[cache];
        cache.with_received(|_| ());
        if !cache.inbox.is_empty() {
            cache.inbox.collect(|id| self.slab(id), |slab, run| cache.receive(slab, run));
        }
    }

    /// What each cache has received, once all threads have finished.
    fn settle(&'static self) -> [Vec<(u32, u16)>; 2] {
        [0, 1].map(|cache| {
            self.collect(cache);
            let mut received = self.caches[cache].with_received(|received| received.clone());
            received.sort_unstable();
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
                assert!(heap.caches[0].tenancy.take(Tenancy::VACANT, 1));
                heap.slabs[0].owner.store(1, Release);
                heap.collect(0);
                heap.caches[0].tenancy.pass_to(Tenancy::VACANT);
                heap.collect(1);
            },
        ],
        |received| assert_eq!(received, [vec![], vec![(1, 0), (1, 1)]]),
    );
}

#[test]
fn a_vacant_cache_has_one_tenant_at_a_time() {
    fn visit(heap: &'static Heap) {
        let tenancy = &heap.caches[0].tenancy;
        if tenancy.take(Tenancy::VACANT, 1) {
            heap.collect(0);
            tenancy.pass_to(Tenancy::VACANT);
        }
    }
    explore(&[visit, visit, |heap| heap.free(1, 0)], |received| assert_eq!(received, [vec![(1, 0)], vec![]]));
}

#[test]
fn a_wholly_free_slab_goes_to_its_owner_or_to_one_that_reclaims_it() {
    fn reclaim(heap: &'static Heap) {
        let heir = &heap.caches[1];
        heap.caches[0].inbox.reclaim(
            |id| heap.slab(id),
            |_| 2,
            |slab, run| {
                slab.descriptor().owner.store(1, Release);
                heir.receive(slab, run);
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
