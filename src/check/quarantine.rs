//! Freed blocks wait here, poisoned, so that a late use does no harm and is noticed. Each thread
//! has its own queue, which passes to the next thread with its cache.

use super::block::{Block, Home, PAINTED, find};
use super::record::State;
use crate::heap::{self, Cache, Corrupt, Live};
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::Plain;
use crate::sys::{cpu, options, private};
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicUsize};
use heapward_wire::finding::Moment;

/// The queue has an entry for this many bytes of its budget. Tiny blocks fill it sooner.
const BYTES_PER_ENTRY: usize = 128;
const SMALLEST_SHARE: usize = 64 << 10;
/// A larger block gives its pages back, and counts as this much.
const LARGEST_CHARGE: usize = 1 << 20;
/// Blocks leave in order, so the cache miss for each can be started this many frees ahead.
const PREFETCH_AHEAD: usize = 8;

static QUEUES: AtomicUsize = AtomicUsize::new(0);

/// What the checker keeps for each thread.
pub struct Quarantine {
    /// The starts of the blocks. The length is a power of two.
    ring: &'static [AtomicUsize],
    /// How many blocks have ever entered, and left.
    entered: AtomicUsize,
    left: AtomicUsize,
    charge: AtomicUsize,
    /// See `guard::budget`.
    pub until_credit: AtomicU32,
}

/// Up to two threads have the whole budget each; more share twice the budget.
fn share() -> usize {
    let budget = options::get().quarantine;
    let halvings = QUEUES.get().saturating_sub(1).checked_ilog2().unwrap_or(0);
    (budget >> halvings).max(budget.min(SMALLEST_SHARE))
}

static SHARE: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
fn charge_for(block: &Block) -> usize {
    match block.home {
        Home::Room(room) => room.len.min(LARGEST_CHARGE),
        Home::Guarded(_) => 0,
    }
}

impl Quarantine {
    #[inline(always)]
    pub fn of(cache: &Cache) -> Option<&'static Self> {
        Self::existing(cache).or_else(|| Self::create(cache))
    }

    #[inline(always)]
    fn existing(cache: &Cache) -> Option<&'static Self> {
        // SAFETY: only `create` sets the word, to permanent memory.
        unsafe { (cache.companion.get() as *const Self).as_ref() }
    }

    #[cold]
    fn create(cache: &Cache) -> Option<&'static Self> {
        QUEUES.fetch_add(1, Relaxed);
        SHARE.set(share());
        let entries = (SHARE.get() / BYTES_PER_ENTRY)
            .clamp(1, 1 << 24)
            .next_power_of_two();
        let own =
            private::permanent(size_of::<Self>() + entries * size_of::<usize>())? as *mut Self;
        // SAFETY: the memory is new, zero, and long enough for both.
        unsafe {
            let ring = core::slice::from_raw_parts(own.add(1).cast(), entries);
            (&raw mut (*own).ring).write(ring);
        }
        cache.companion.store(own as usize, Release);
        Self::existing(cache)
    }

    #[inline(always)]
    fn entry(&self, position: usize) -> &AtomicUsize {
        // SAFETY: the length is a power of two, so the masked position is below it.
        unsafe { self.ring.get_unchecked(position & (self.ring.len() - 1)) }
    }

    /// Takes a block in a room, whose record says `Freed`.
    #[inline(always)]
    pub fn admit(&self, cache: &Cache, block: Block) {
        block.poison();
        if block.size > LARGEST_CHARGE {
            let unpainted =
                (block.start + PAINTED).next_multiple_of(PAGE)..block.end() & !(PAGE - 1);
            // SAFETY: the pages lie in the freed block.
            unsafe { memory::purge(unpainted.start, unpainted.len()) };
        }
        block
            .note()
            .store(block.record.with_state(State::Poisoned).0, Release);
        let (entered, charge) = (self.entered.get(), charge_for(&block));
        while entered - self.left.get() == self.ring.len()
            || self.charge.get() + charge > SHARE.get() && entered != self.left.get()
        {
            self.release_oldest(cache);
        }
        self.entry(entered).set(block.start);
        self.entered.set(entered + 1);
        self.charge.set(self.charge.get() + charge);
    }

    #[inline(always)]
    fn release_oldest(&self, cache: &Cache) {
        let left = self.left.get();
        let start = self.entry(left).get();
        self.left.set(left + 1);
        cpu::prefetch(self.entry(left + PREFETCH_AHEAD).get());
        let block = heap::or_die(find(start).ok_or(Corrupt(start)));
        self.charge.set(self.charge.get() - charge_for(&block));
        block.note().set(block.record.with_state(State::Freed).0);
        if !block.poison_is_intact() {
            block.report_damage(Moment::Reuse, None, true);
        }
        release_room(cache, block);
    }

    /// Lets every block go, because memory is short or the program asked for it.
    pub fn drain(&self, cache: &Cache) {
        while self.left.get() != self.entered.get() {
            self.release_oldest(cache);
        }
    }
}

#[inline(always)]
pub fn release_room(cache: &Cache, block: Block) {
    if let Home::Room(room) = block.home
        && !cache.try_release(room.start)
    {
        release_other(cache, room.start);
    }
}

#[inline(never)]
fn release_other(cache: &Cache, start: usize) {
    cache.release(heap::or_die(Live::at(start).map_err(|_| Corrupt(start))));
}
