//! Freed blocks wait here, poisoned, so that a late use does no harm and is noticed. Each thread
//! has its own queue, which passes to the next thread with its cache.

use super::block::{Block, PAINTED, Storage, find_by_start, poisoned_len};
use super::metadata::{MIN_LEAD, Metadata, State};
use super::paint::{self, holds_poison};
use super::ring::{Place, Ring, START_BITS};
use super::{closed_pages, damage, pattern};
use crate::heap::{self, Cache, Corrupt, Live};
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{cpu, locked, options, private};
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicUsize};
use heapward_wire::finding::Moment;

/// The queue has an entry for this many bytes of its budget. Tiny blocks fill it sooner.
const BYTES_PER_ENTRY: usize = 128;
const SMALLEST_SHARE: usize = 64 << 10;
/// The part of the program's limit on locked memory that the quarantine may take, as a divisor.
const LOCKED_SHARE: usize = 64;
/// A larger block gives its pages back, and counts as this much.
const LARGEST_CHARGE: usize = 1 << 20;
/// Blocks leave in batches of up to this many, or this much, so that their cache misses overlap.
const BATCH: usize = 6;
const BATCH_BYTES: usize = BATCH * BYTES_PER_ENTRY;
/// A batch is at most this fraction of the queue.
const BATCHES: usize = 64;

static QUEUES: AtomicUsize = AtomicUsize::new(0);

/// What the checker keeps for each thread.
pub struct Quarantine {
    ring: Ring,
    /// How many blocks have ever been prefetched.
    prefetched: AtomicUsize,
    charge: AtomicUsize,
    /// See `guard::budget`.
    pub until_credit: AtomicU32,
}

/// Up to two threads have the whole budget each; more share twice the budget.
fn share() -> usize {
    let budget = options::get().quarantine.min(locked::future_limit().map_or(usize::MAX, |limit| limit / LOCKED_SHARE));
    let halvings = QUEUES.get().saturating_sub(1).checked_ilog2().unwrap_or(0);
    (budget >> halvings).max(budget.min(SMALLEST_SHARE))
}

static SHARE: AtomicUsize = AtomicUsize::new(0);

/// To be called when the number of threads or the limit on locked memory has changed.
pub fn share_out() {
    SHARE.set(share());
}

/// A block's start and, if it lies `MIN_LEAD` into a slot, how much of it is poisoned. Such a block
/// leaves without a look at its metadata, which would be a cache miss.
#[derive(Clone, Copy)]
struct Entry(usize);

impl Entry {
    #[inline(always)]
    fn of(block: &Block) -> Self {
        let is_ordinary = matches!(block.storage, Storage::Chunk(chunk) if block.is_in_slot() && chunk.start + MIN_LEAD == block.start);
        Self(block.start | if is_ordinary { poisoned_len(block.size) << START_BITS } else { 0 })
    }

    #[inline(always)]
    fn start(self) -> usize {
        self.0 % (1 << START_BITS)
    }

    #[inline(always)]
    fn poisoned_len(self) -> usize {
        self.0 >> START_BITS
    }

    #[inline(always)]
    fn charge(self, size: usize) -> usize {
        MIN_LEAD + if self.poisoned_len() != 0 { self.poisoned_len() } else { size.min(LARGEST_CHARGE) }
    }
}

#[inline(always)]
fn prefetch(place: &Place) {
    let entry = Entry(place.entry.get());
    let (first, last) = (entry.start() - MIN_LEAD, entry.start() + entry.poisoned_len() - 1);
    [first, place.metadata.get(), first.midpoint(last), last].into_iter().for_each(cpu::prefetch);
}

/// A number that changes when this thread allocates or frees.
pub fn progress() -> usize {
    let of = |it: &Quarantine| it.ring.entered.get() << u32::BITS | it.until_credit.get() as usize;
    heap::with_own_cache(|cache| Quarantine::existing(cache).map(of)).unwrap_or(0)
}

impl Quarantine {
    #[inline(always)]
    pub fn of(cache: &Cache) -> Option<&'static Self> {
        Self::existing(cache).or_else(|| Self::create(cache))
    }

    #[inline(always)]
    pub fn existing(cache: &Cache) -> Option<&'static Self> {
        // SAFETY: only `create` sets the word, to permanent memory.
        unsafe { (cache.checker_state.get() as *const Self).as_ref() }
    }

    #[cold]
    fn create(cache: &Cache) -> Option<&'static Self> {
        QUEUES.fetch_add(1, Relaxed);
        share_out();
        let entries = (SHARE.get() / BYTES_PER_ENTRY).clamp(2, 1 << 24).next_power_of_two();
        let keeps_releases = pattern::is_for_probes();
        let own = private::permanent(size_of::<Self>() + Ring::bytes(entries, keeps_releases))? as *mut Self;
        // SAFETY: the memory is new, permanent, zero, and long enough for both.
        unsafe { Ring::create(&raw mut (*own).ring, own.add(1) as usize, entries, keeps_releases) };
        cache.checker_state.store(own as usize, Release);
        Self::existing(cache)
    }

    /// Takes a block in a chunk, whose metadata says `Freed`, and the metadata of the call that freed it.
    #[inline(always)]
    pub fn admit(&self, cache: &Cache, block: Block, release: Metadata) {
        if !self.ring.keep_release(release) {
            block.set_release(release);
        }
        paint::poison(&block);
        let mut metadata = block.metadata.with_state(State::Poisoned);
        if !block.is_in_slot() && block.size > PAINTED {
            metadata = metadata.with_closed_pages(closed_pages::cover_tail(block, block.size > LARGEST_CHARGE));
        }
        block.metadata_word().store(metadata.0, Release);
        let (entered, entry) = (self.ring.entered.get() + 1, Entry::of(&block));
        let charge = self.charge.get() + entry.charge(block.size);
        let place = self.ring.place(entered - 1);
        place.entry.set(entry.0);
        place.metadata.set(block.metadata_word().as_ptr() as usize);
        self.ring.entered.set(entered);
        self.charge.set(charge);
        if entered - self.ring.left.get() == self.ring.len() || charge > SHARE.get() {
            self.release_batch(cache);
        }
    }

    /// The newest block stays, however large it is.
    #[inline(never)]
    fn release_batch(&self, cache: &Cache) {
        let (share, entered) = (SHARE.get(), self.ring.entered.get());
        let most_charge = share - (share / BATCHES).min(BATCH_BYTES);
        let most_blocks = self.ring.len() - (self.ring.len() / BATCHES).clamp(1, BATCH);
        let (mut left, mut charge) = (self.ring.left.get(), self.charge.get());
        while entered - left > most_blocks || charge > most_charge && entered - left > 1 {
            charge -= self.release_at(cache, left);
            left += 1;
        }
        self.ring.left.set(left);
        self.charge.set(charge);
        let upcoming = self.prefetched.get().max(left)..entered.min(left + 2 * BATCH);
        self.prefetched.set(upcoming.end);
        upcoming.for_each(|position| prefetch(self.ring.place(position)));
    }

    /// Returns the block's charge.
    #[inline(always)]
    fn release_at(&self, cache: &Cache, position: usize) -> usize {
        let entry = Entry(self.ring.place(position).entry.get());
        let (start, len) = (entry.start(), entry.poisoned_len());
        // SAFETY: the range is whole units of a slot that is still ours.
        if len == 0 || !unsafe { holds_poison(start..start + len) } {
            return entry.charge(release_any(cache, start));
        }
        release_start(cache, start - MIN_LEAD);
        entry.charge(0)
    }

    /// Lets every block go, because memory is short or the program asked for it.
    pub fn drain(&self, cache: &Cache) {
        (self.ring.left.get()..self.ring.entered.get()).for_each(|position| _ = self.release_at(cache, position));
        self.ring.left.set(self.ring.entered.get());
        self.charge.set(0);
    }
}

/// Returns the block's size.
#[inline(never)]
fn release_any(cache: &Cache, start: usize) -> usize {
    let block = find_by_start(start).filter(|block| block.metadata.state() == State::Poisoned);
    let block = heap::or_die(block.ok_or(Corrupt(start)));
    block.metadata_word().set(block.metadata.with_state(State::Freed).0);
    if !paint::poison_is_intact(&block) {
        damage::report(block, Moment::Reuse, None, true);
    }
    // Pages that stay closed must never be handed out.
    if closed_pages::open_tail(block) {
        release_chunk(cache, block);
    }
    block.size
}

pub fn release_chunk(cache: &Cache, block: Block) {
    if let Storage::Chunk(chunk) = block.storage {
        release_start(cache, chunk.start);
    }
}

#[inline(always)]
fn release_start(cache: &Cache, start: usize) {
    if !heap::try_release(cache, start) {
        release_other(cache, start);
    }
}

#[inline(never)]
fn release_other(cache: &Cache, start: usize) {
    heap::release(cache, heap::or_die(Live::at(start).map_err(|_| Corrupt(start))));
}
