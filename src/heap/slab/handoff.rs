//! The lock-free protocols between threads: returning slots to a slab that another thread owns,
//! and taking over a cache. The tests run this very file under `loom`.
//!
//! A sender sets its slots' bits, and then adds their number to the slab's `returned`. The one
//! that makes that word non-zero posts the slab, so it is in at most one inbox, and only the thread
//! that has taken it out empties the word. That thread may find bits whose number is still to come.
//! Until then those slots count as used, so the slab cannot be closed under their sender.

use super::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use super::atomic::{AtomicU32, AtomicU64};

/// Slots that were sent back to one slab.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Returned {
    /// A bit for each word of the bitmap that they are in.
    words: u32,
    pub count: u16,
}

impl Returned {
    fn pack(self) -> u64 {
        u64::from(self.words) | u64::from(self.count) << u32::BITS
    }

    pub fn unpack(word: u64) -> Self {
        Self { words: word as u32, count: (word >> u32::BITS) as u16 }
    }

    /// Takes the slots out of the slab's bitmap, as the index of a word and its bits.
    pub fn take_bits(self, slab: impl Returnable) -> impl Iterator<Item = (usize, u64)> {
        // Acquire sees the last writes to a slot whose number is still to come.
        set_bits(self.words.into()).map(move |word| (word, slab.returned_bits()[word].swap(0, Acquire)))
    }
}

/// The positions of the bits that are set, lowest first.
#[inline(always)]
pub fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

/// What the protocol needs of a slab.
pub trait Returnable: Copy {
    /// Never zero.
    fn id(self) -> u32;
    /// The inbox of the current owner.
    fn inbox(&self) -> &Inbox;
    fn returned(&self) -> &AtomicU64;
    fn returned_bits(&self) -> &[AtomicU64];
    fn next_in_inbox(&self) -> &AtomicU32;
}

/// Returns `count` slots to their slab. They are given as in [`Returned::take_bits`].
pub fn give_back(slab: impl Returnable, slots: impl Iterator<Item = (usize, u64)>, count: u16) {
    let mut words = 0;
    for (word, bits) in slots {
        slab.returned_bits()[word].fetch_or(bits, Release);
        words |= 1 << word;
    }
    // Release publishes the bits. Acquire orders our write of `next_in_inbox` after the owner's
    // last read of it.
    let before = slab.returned().fetch_update(AcqRel, Relaxed, |seen| {
        let seen = Returned::unpack(seen);
        Some(Returned { words: seen.words | words, count: seen.count.wrapping_add(count) }.pack())
    });
    if before == Ok(0) {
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

    /// Hands what was returned to each slab to `receive`. Only the cache's owner may call this.
    pub fn collect<S: Returnable>(&self, with_id: impl Fn(u32) -> Option<S>, receive: impl FnMut(S, Returned)) {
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
        receive: impl FnMut(S, Returned),
    ) -> usize {
        self.sift(
            with_id,
            |slab| usize::from(Returned::unpack(slab.returned().load(Relaxed)).count) == slots(slab),
            receive,
        )
    }

    /// Posts the slabs that are not `wanted` to their owners, and returns their number.
    fn sift<S: Returnable>(
        &self,
        with_id: impl Fn(u32) -> Option<S>,
        wanted: impl Fn(S) -> bool,
        mut receive: impl FnMut(S, Returned),
    ) -> usize {
        let (mut id, mut passed_on) = (self.0.swap(0, Acquire), 0);
        while let Some(slab) = with_id(id) {
            id = slab.next_in_inbox().load(Relaxed);
            if wanted(slab) {
                receive(slab, Returned::unpack(slab.returned().swap(0, AcqRel)));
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
pub struct Ownership(AtomicU32);

impl Ownership {
    pub const ABANDONED: u32 = 0;

    pub fn owner(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// Takes the cache over from `former`. Acquire sees all that it did before `pass_to`.
    pub fn take(&self, former: u32, token: u32) -> bool {
        self.owner() == former && self.0.compare_exchange(former, token, Acquire, Relaxed).is_ok()
    }

    pub fn pass_to(&self, token: u32) {
        self.0.store(token, Release);
    }
}
