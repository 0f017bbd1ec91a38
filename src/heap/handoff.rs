//! The lock-free protocols between threads: returning slots to a slab that another thread owns,
//! and taking over a cache. The tests run this very file under `loom`.
//!
//! A slab is in at most one inbox. The thread whose run makes `returned` non-empty posts the slab,
//! and only the thread that has taken the slab out of an inbox empties `returned`. Slots in flight
//! count as used, so the slab cannot be closed in between.

use super::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use super::atomic::{AtomicU32, AtomicU64};

/// A chain of free slots in one slab, by their offsets. Empty if `count` is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub first: u16,
    pub last: u16,
    pub count: u16,
}

impl Run {
    pub fn pack(self) -> u64 {
        u64::from(self.first) | u64::from(self.last) << 16 | u64::from(self.count) << 32
    }

    pub fn unpack(word: u64) -> Self {
        Self { first: word as u16, last: (word >> 16) as u16, count: (word >> 32) as u16 }
    }

    /// Links `self`, which is not empty, in front of `rest`.
    fn before(self, rest: Self, slab: impl Returnable) -> Self {
        slab.link(self.last, (rest.count != 0).then_some(rest.first));
        let last = if rest.count == 0 { self.last } else { rest.last };
        Self { first: self.first, last, count: self.count + rest.count }
    }
}

/// What the protocol needs of a slab.
pub trait Returnable: Copy {
    /// Never zero.
    fn id(self) -> u32;
    /// The inbox of the current owner.
    fn inbox(&self) -> &Inbox;
    fn returned(&self) -> &AtomicU64;
    fn next_in_inbox(&self) -> &AtomicU32;
    fn link(self, slot: u16, next: Option<u16>);
}

/// Returns `run` to its slab, with one compare-and-swap, or two if the owner has to be told.
pub fn give_back(slab: impl Returnable, run: Run) {
    let mut seen = slab.returned().load(Relaxed);
    // Release publishes the links. Acquire orders our write of `next_in_inbox` after the owner's
    // last read of it.
    while let Err(newer) =
        slab.returned().compare_exchange(seen, run.before(Run::unpack(seen), slab).pack(), AcqRel, Relaxed)
    {
        seen = newer;
    }
    if seen == 0 {
        slab.inbox().post(slab);
    }
}

/// A stack of slabs to which other threads have returned slots.
#[cfg_attr(test, derive(Default))]
#[repr(C, align(64))]
pub struct Inbox(AtomicU32);

impl Inbox {
    pub fn is_empty(&self) -> bool {
        self.0.load(Relaxed) == 0
    }

    fn post(&self, slab: impl Returnable) {
        let mut top = self.0.load(Relaxed);
        loop {
            slab.next_in_inbox().store(top, Relaxed);
            // Release publishes `next_in_inbox`. Slabs leave all at once, so ABA is harmless.
            match self.0.compare_exchange(top, slab.id(), Release, Relaxed) {
                Ok(_) => return,
                Err(newer) => top = newer,
            }
        }
    }

    /// Hands each returned run to `receive`. Only the cache's tenant may call this.
    pub fn collect<S: Returnable>(&self, with_id: impl Fn(u32) -> Option<S>, receive: impl FnMut(S, Run)) {
        // A slab may have been taken over after the sender looked up its owner.
        self.sift(with_id, |slab| core::ptr::eq(slab.inbox(), self), receive);
    }

    /// Hands over the slabs to which all `slots` have been returned. Their owner has no slot of
    /// them and lists them nowhere, so any thread may call this, and then owns them. Returns how
    /// many others it looked at.
    pub fn reclaim<S: Returnable>(
        &self,
        with_id: impl Fn(u32) -> Option<S>,
        slots: impl Fn(S) -> usize,
        receive: impl FnMut(S, Run),
    ) -> usize {
        self.sift(with_id, |slab| usize::from(Run::unpack(slab.returned().load(Relaxed)).count) == slots(slab), receive)
    }

    /// Posts the slabs that are not `wanted` to their owners, and returns their number.
    fn sift<S: Returnable>(
        &self,
        with_id: impl Fn(u32) -> Option<S>,
        wanted: impl Fn(S) -> bool,
        mut receive: impl FnMut(S, Run),
    ) -> usize {
        let (mut id, mut passed_on) = (self.0.swap(0, Acquire), 0);
        while let Some(slab) = with_id(id) {
            id = slab.next_in_inbox().load(Relaxed);
            if wanted(slab) {
                receive(slab, Run::unpack(slab.returned().swap(0, AcqRel)));
            } else {
                slab.inbox().post(slab);
                passed_on += 1;
            }
        }
        passed_on
    }
}

/// Who may use a cache: nobody, or the holder of a token.
#[cfg_attr(test, derive(Default))]
pub struct Tenancy(AtomicU32);

impl Tenancy {
    pub const VACANT: u32 = 0;

    pub fn tenant(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// Takes the cache over from `former`. Acquire sees all that it did before `pass_to`.
    pub fn take(&self, former: u32, token: u32) -> bool {
        self.tenant() == former && self.0.compare_exchange(former, token, Acquire, Relaxed).is_ok()
    }

    pub fn pass_to(&self, token: u32) {
        self.0.store(token, Release);
    }
}
