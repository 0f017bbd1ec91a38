//! Guesses the whole stack from the caller and the depth of the stack pointer.
//!
//! A guess is always verified, so the table holds mere hints: all threads share it without a lock.
//! When a guess is wrong, the first return address that differs is mixed into the key for the next
//! guess, so that stacks with the same caller and depth are told apart as in a trie.

use super::recipe::Verdict;
use super::record::Record;
use super::walk::{Trace, WORD, Walk};
use super::{GOLDEN, StackId, depot, mix, modules, threads};
use crate::sys::entry::Caller;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// More slots keep more stacks, and cost a short process more page faults.
const SLOT_BITS: u32 = 14;
/// Beyond this many wrong guesses, a walk is cheaper.
const GUESSES: usize = 4;

/// A slot is 0, or holds the address of a record that has a recipe, above 16 bits of its key.
static SLOTS: [AtomicU64; 1 << SLOT_BITS] = [const { AtomicU64::new(0) }; 1 << SLOT_BITS];

#[derive(Clone, Copy)]
struct Key(u64);

impl Key {
    #[inline(always)]
    fn first(caller: Caller, depth: usize) -> Self {
        Self(((caller.return_address() ^ depth << 24) as u64).wrapping_mul(GOLDEN))
    }

    #[inline(always)]
    fn next(self, index: usize, found: usize) -> Self {
        Self(mix(self.0, found.wrapping_add(index << 48)))
    }

    /// Never 0, so that nothing matches an empty slot.
    #[inline(always)]
    fn tag(self) -> u16 {
        (self.0 >> 32) as u16 | 1
    }

    /// A key has two slots, 0 and 1, so that two hot keys do not evict each other.
    #[inline(always)]
    fn slot(self, way: usize) -> &'static AtomicU64 {
        &SLOTS[(self.0 >> (64 - SLOT_BITS)) as usize ^ way]
    }

    #[inline(always)]
    fn guess_in(self, way: usize) -> Option<Record> {
        let value = self.slot(way).load(Acquire);
        // SAFETY: a slot with a tag was written by `remember`.
        (value as u16 == self.tag()).then(|| unsafe { Record::at((value >> 16) as usize) })
    }

    #[inline(always)]
    fn guess(self) -> Option<Record> {
        self.guess_in(0).or_else(|| self.guess_in(1))
    }

    fn remember(self, record: Record) {
        let value = (record.address() as u64) << 16 | u64::from(self.tag());
        let evicted = self.slot(0).load(Acquire);
        self.slot(0).store(value, Release);
        if evicted != 0 && evicted as u16 != self.tag() {
            self.slot(1).store(evicted, Release);
        }
    }
}

/// The stack from `caller` outwards.
#[inline(always)]
pub fn capture(caller: Caller) -> StackId {
    let base = caller.stack_pointer() - WORD;
    let Some(room) = threads::room_above(base) else {
        return capture_elsewhere(caller);
    };
    let key = Key::first(caller, room);
    if let Some(record) = key.guess_in(0) {
        // SAFETY: the thread's own stack is readable up to its top.
        match unsafe { record.compare_fixed(base, room) } {
            Some(Verdict::Same) => return record.shown(),
            Some(Verdict::Differs { index, found }) => {
                return guess_again(caller, key.next(index, found), room, GUESSES - 1);
            }
            _ => {}
        }
    }
    guess_again(caller, key, room, GUESSES)
}

/// On a thread's first call, or on a stack that is not the thread's own.
#[inline(never)]
fn capture_elsewhere(caller: Caller) -> StackId {
    // Coroutines that run the same code differ in their stacks' addresses, not in the low bits.
    let depth = caller.stack_pointer() % crate::sys::memory::PAGE;
    guess_again(caller, Key::first(caller, depth), 0, GUESSES)
}

/// `room` bytes are readable from the return address up.
#[inline(never)]
fn guess_again(caller: Caller, mut key: Key, room: usize, mut guesses: usize) -> StackId {
    while let Some(record) = key.guess() {
        // SAFETY: the caller's word for `room`.
        let fixed = unsafe { record.compare_fixed(caller.stack_pointer() - WORD, room) };
        guesses -= 1;
        match fixed.unwrap_or_else(|| record.replay(caller)) {
            Verdict::Same => return record.shown(),
            Verdict::Differs { index, found } if guesses != 0 => key = key.next(index, found),
            _ => break,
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
    let mut trace = Trace::new();
    trace.follow(Walk::from_caller(caller));
    let Some(record) = depot::intern(&mut trace) else {
        return StackId::NONE;
    };
    if record.has_recipe() && !is_from_loader {
        key.remember(record);
    }
    record.shown()
}

pub fn forget_all() {
    for slot in SLOTS.iter().filter(|slot| slot.load(Relaxed) != 0) {
        slot.store(0, Relaxed);
    }
}
