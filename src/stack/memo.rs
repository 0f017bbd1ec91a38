//! Guesses the whole stack from the caller and the depth of the stack pointer.
//!
//! A guess is always verified, so the table holds mere hints: all threads share it without a lock.
//! When a guess is wrong, the first return address that differs makes the key of the next guess, so
//! that stacks with the same caller and depth are told apart as in a trie.

use super::recipe::Difference;
use super::stored::StoredStack;
use super::walk::{Backtrace, WORD, Walk};
use super::{GOLDEN, StackId, depot, mix, modules, threads};
use crate::sys::entry::Caller;
use crate::sys::memory::PAGE;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU64, AtomicUsize};

/// Beyond this many wrong guesses, a walk is cheaper.
const GUESSES: usize = 5;
/// One in this many stacks that needed several guesses becomes the first guess. The most frequent
/// soon do, and threads seldom write to the slots that all of them read.
const PROMOTION_PERIOD: usize = 61;
const MOST_SLOTS: usize = 1 << 18;

/// A slot is 0, or holds the address of a stored stack that has a recipe, above 16 bits of its key.
static SLOTS: [AtomicU64; MOST_SLOTS] = [const { AtomicU64::new(0) }; MOST_SLOTS];
/// The last slot in use. The table grows as it fills, so that a short process touches few pages.
static MASK: AtomicUsize = AtomicUsize::new((1 << 11) - 1);
static FILLED: AtomicUsize = AtomicUsize::new(0);

thread_word!(LateHits);

#[derive(Clone, Copy)]
struct Key(u64);

impl Key {
    #[inline(always)]
    fn first(caller: Caller, depth: usize) -> Self {
        Self(((caller.return_address() ^ depth << 24) as u64).wrapping_mul(GOLDEN))
    }

    /// Never 0, so that nothing matches an empty slot.
    #[inline(always)]
    fn tag(self) -> u16 {
        (self.0 >> 30) as u16 | 1
    }

    /// A key has two slots, 0 and 1, so that two hot keys do not evict each other.
    #[inline(always)]
    fn slot(self, way: usize) -> &'static AtomicU64 {
        &SLOTS[((self.0 >> (64 - MOST_SLOTS.ilog2())) as usize & MASK.load(Relaxed)) ^ way]
    }

    #[inline(always)]
    fn guess_in(self, way: usize) -> Option<StoredStack> {
        let value = self.slot(way).load(Acquire);
        // SAFETY: a slot with a tag was written by `remember`.
        (value as u16 == self.tag()).then(|| unsafe { StoredStack::at((value >> 16) as usize) })
    }

    #[inline(always)]
    fn guess(self) -> Option<StoredStack> {
        self.guess_in(0).or_else(|| self.guess_in(1))
    }

    fn remember(self, stored: StoredStack) {
        let value = (stored.address() as u64) << 16 | u64::from(self.tag());
        let evicted = self.slot(0).load(Acquire);
        self.slot(0).store(value, Release);
        if evicted != 0 && evicted as u16 != self.tag() {
            self.slot(1).store(evicted, Release);
        }
        let mask = MASK.load(Relaxed);
        if evicted == 0 && mask < MOST_SLOTS - 1 && FILLED.fetch_add(1, Relaxed) > mask / 3 {
            MASK.fetch_max((mask << 2 | 3).min(MOST_SLOTS - 1), Relaxed);
        }
    }
}

/// The stack from `caller` outwards.
#[inline(never)]
pub fn capture(caller: Caller) -> StackId {
    let Some(room) = threads::room_above(caller.stack_pointer() - WORD) else {
        return capture_elsewhere(caller);
    };
    let root = Key::first(caller, room);
    let Some(stored) = root.guess_in(0).filter(|stored| stored.fits_in(room)) else {
        return search(caller, root, room);
    };
    // SAFETY: the thread's own stack is readable up to its top.
    match unsafe { stored.compare(caller) } {
        Ok(()) if stored.has_links() => confirm(caller, root, room, stored),
        Ok(()) => stored.shown(),
        Err(_) => search(caller, root, room),
    }
}

/// On a thread's first call, or on a stack that is not the thread's own.
#[inline(never)]
fn capture_elsewhere(caller: Caller) -> StackId {
    // Coroutines that run the same code differ in their stacks' addresses, not in the low bits.
    let base = caller.stack_pointer() - WORD;
    let (own, room) = (threads::own(), PAGE - base % PAGE);
    let room = if own.contains(&base) { own.end - base } else { room };
    search(caller, Key::first(caller, room), room)
}

/// For a stored stack whose frames were all found in their places.
#[inline(never)]
fn confirm(caller: Caller, root: Key, room: usize, stored: StoredStack) -> StackId {
    // SAFETY: it was just compared.
    if unsafe { stored.links_hold(caller, Ok(())) } {
        return stored.shown();
    }
    search(caller, root, room)
}

/// `room` bytes are readable from the return address up.
#[inline(always)]
fn verify(stored: StoredStack, caller: Caller, room: usize) -> Result<(), Difference> {
    if stored.fits_in(room) {
        // SAFETY: the caller's word for `room`.
        unsafe {
            let outcome = stored.compare(caller);
            if !stored.has_links() || stored.links_hold(caller, outcome) {
                return outcome;
            }
        }
    }
    stored.replay(caller)
}

#[inline(never)]
fn search(caller: Caller, root: Key, room: usize) -> StackId {
    let (mut key, mut matched) = (root, 0);
    for guess in 1..=GUESSES {
        let Some(stored) = key.guess() else { break };
        let Err(Difference { index, found }) = verify(stored, caller, room) else {
            LateHits::set(LateHits::get().wrapping_add(1));
            if LateHits::get().is_multiple_of(PROMOTION_PERIOD) {
                root.remember(stored);
            }
            return stored.shown();
        };
        if guess < GUESSES {
            // Keys do not depend on the guesses before, which a promotion changes, unless the last
            // one led to a stack from another branch.
            let parent = if index > matched { root } else { key };
            key = Key(mix(parent.0, found.wrapping_add(index << 48)));
            matched = matched.max(index);
        }
    }
    walk(caller, key)
}

#[inline(never)]
fn walk(caller: Caller, key: Key) -> StackId {
    // The loader's stacks are never remembered, so that each of its calls comes here.
    let is_from_loader = modules::LOADER.contains(caller.return_address());
    if is_from_loader {
        super::notice_unloads();
    }
    let mut backtrace = Backtrace::new();
    backtrace.follow(Walk::from_caller(caller));
    let Some(stored) = depot::intern(&mut backtrace) else {
        return StackId::NONE;
    };
    if stored.has_recipe() && !is_from_loader {
        key.remember(stored);
    }
    stored.shown()
}

pub fn forget_all() {
    let in_use = SLOTS.iter().take(MASK.load(Relaxed) + 1);
    for slot in in_use.filter(|slot| slot.load(Relaxed) != 0) {
        slot.store(0, Relaxed);
    }
}
