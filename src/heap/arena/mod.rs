//! Arenas: cores behind locks. Threads share a few, and a block always returns to its own.
//!
//! - [`medium`]: the blocks that the program gets from an arena directly

pub mod medium;

use super::address_map::entries::GRANULE;
use super::address_map::granules;
use super::errors::or_die;
use super::fits::{Carved, Corrupt, Fits, Source, Totals, Used};
use super::pages::system::System;
use super::{counters, tuning};
use crate::sys::lock::Lock;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{cpu, locked, thread};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU32, AtomicUsize};

/// More arenas mean less waiting, and more free memory that only some threads can use.
const PER_PROCESSOR: usize = 2;
const COUNT: usize = 32;
/// An arena with this many idle bytes lends blocks to one that would have to touch new pages.
const LENDS_FROM: usize = 2 << 20;
/// A lower trim threshold would make a system call of most frees.
const LEAST_TRIMMED: usize = 512 << 10;

#[repr(align(64))]
struct Arena(Lock<Fits<System>>);

static ARENAS: [Arena; COUNT] = [const { Arena(Lock::new(Fits::new(System::new()))) }; COUNT];
/// Arenas from this index on have never been used, and their pages are never touched.
static OPENED: AtomicUsize = AtomicUsize::new(0);
/// A bit for each arena that lends.
static LENDERS: AtomicU32 = AtomicU32::new(0);
/// Guards `OPENED`, so that no arena opens while the heap is paused.
static OPENING: Lock<()> = Lock::new(());

/// The arena for the thread cache with this serial number.
pub fn assign(serial: usize) -> usize {
    let _opening = OPENING.lock();
    let serial = tuning::ARENA_MAX.get().and_then(|most| serial.checked_rem(most)).unwrap_or(serial);
    let index = if serial < PER_PROCESSOR { serial } else { serial % COUNT.min(PER_PROCESSOR * thread::processors()) };
    for (new, arena) in ARENAS[..=index].iter().enumerate().skip(OPENED.get()) {
        arena.0.lock().source_mut().arena = new;
        OPENED.set(new + 1);
    }
    index
}

fn update<T>(fits: &mut Fits<System>, change: impl FnOnce(&mut Fits<System>) -> T) -> T {
    let lent = fits.totals().idle_bytes >= LENDS_FROM;
    let footprint = fits.totals().footprint();
    let result = change(fits);
    counters::resize(footprint, fits.totals().footprint());
    if lent != (fits.totals().idle_bytes >= LENDS_FROM) {
        LENDERS.fetch_xor(1 << fits.source().arena, Relaxed);
    }
    result
}

/// Runs `change` under the arena's lock, and reports corruption once the lock is released.
fn with<T>(index: usize, change: impl FnOnce(&mut Fits<System>) -> Result<T, Corrupt>) -> T {
    let result = update(&mut ARENAS[index].0.lock(), change);
    or_die(result)
}

fn with_home_of<T>(block: Used, change: impl FnOnce(&mut Fits<System>) -> Result<T, Corrupt>) -> T {
    with(or_die(granules::arena(block.payload).ok_or(Corrupt(block.payload))), change)
}

/// `dense` says that all pages of the block are likely to be touched.
pub fn allocate(home: usize, size: usize, align: usize, dense: bool) -> Option<Carved> {
    let carve = |fits: &mut Fits<System>, may_grow: bool| {
        let carved = if may_grow { fits.allocate_or_grow(size, align) } else { fits.allocate(size, align) }?;
        if carved.as_ref().is_some_and(|carved| carved.zeros.len() >= size / 2 || size <= GRANULE) {
            fits.source_mut().note_fresh_block(size, dense);
        }
        Ok(carved)
    };
    // A program that turns trimming off keeps pools to spare itself page faults. Each is made in
    // its thread's own arena, and all are used up before any grows.
    let keeps_pools = !tuning::trims_freely();
    if keeps_pools
        && size <= medium::MEDIUM_MAX
        && let Some(carved) =
            core::iter::once(home).chain(opened()).find_map(|index| with(index, |fits| carve(fits, false)))
    {
        return Some(carved);
    }
    let carved = with(home, |fits| {
        if fits.totals().idle_bytes < size
            && !keeps_pools
            && let Some(borrowed) = borrow(home, size, align)?
        {
            return Ok(Some(borrowed));
        }
        carve(fits, true)
    });
    carved.or_else(|| opened().find_map(|index| with(index, |fits| fits.allocate(size, align))))
}

/// Never waits, so the caller may hold its own arena's lock.
fn borrow(home: usize, size: usize, align: usize) -> Result<Option<Carved>, Corrupt> {
    let lenders = LENDERS.get() & !(1 << home);
    match ARENAS.get(lenders.trailing_zeros() as usize).and_then(|arena| arena.0.try_lock()) {
        Some(mut lender) => update(&mut lender, |fits| fits.allocate(size, align)),
        None => Ok(None),
    }
}

/// Frees `block`. Returns how many idle bytes wait in its arena now.
pub fn release(block: Used) -> usize {
    let now = cpu::ticks();
    with_home_of(block, |fits| fits.release(block, now).and_then(|()| trim_to_threshold(fits)))
}

/// Returns how many idle bytes wait to be given back after the delay.
#[inline]
fn trim_to_threshold(fits: &mut Fits<System>) -> Result<usize, Corrupt> {
    let Totals { idle_bytes, region_bytes, free_bytes, .. } = fits.totals();
    let Some(threshold) = tuning::kept_bytes() else {
        // Locked pages cannot be purged, and the program may need the room under its limit.
        if idle_bytes > LEAST_TRIMMED && locked::future_limit().is_some() {
            fits.trim()?;
        }
        return Ok(idle_bytes);
    };
    // glibc trims only the end of its heap, so holes in a busy one should not cost page faults.
    let holes = (region_bytes - free_bytes) / 2;
    let kept = threshold.max(LEAST_TRIMMED).max(holes);
    fits.source_mut().unpurged_bytes = fits.source().unpurged_bytes.min(idle_bytes);
    if idle_bytes - fits.source().unpurged_bytes > kept {
        fits.purge(u64::MAX)?;
        fits.source_mut().unpurged_bytes = fits.totals().idle_bytes;
    }
    // None of it waits for the clock.
    Ok(0)
}

/// [`release`] for many blocks, with one lock for each run of them from the same arena.
pub fn release_all(blocks: impl Iterator<Item = Used>) -> usize {
    let (mut blocks, now, mut idle_bytes) = (blocks.peekable(), cpu::ticks(), 0);
    while let Some(&first) = blocks.peek() {
        idle_bytes = with_home_of(first, |fits| {
            while let Some(block) = blocks.next_if(|block| fits.source().owns(block.payload)) {
                fits.release(block, now)?;
            }
            trim_to_threshold(fits)
        });
    }
    idle_bytes
}

/// Resizes `block` where it lies. `update_map` runs before another thread can have the space.
pub fn resize(block: Used, size: usize, update_map: impl FnOnce(Used)) -> Option<Used> {
    let now = cpu::ticks();
    with_home_of(block, |fits| {
        // A block too large to copy cheaply grows with the break.
        if size > medium::MEDIUM_MAX && fits.source().is_at_break() {
            fits.grow_after(block, size)?;
        }
        Ok(fits.resize(block, size, now)?.inspect(|&resized| update_map(resized)))
    })
}

fn opened() -> core::ops::Range<usize> {
    0..OPENED.get()
}

/// Gives back the pages that have been idle since `deadline`. Returns their size.
pub fn purge(deadline: u64) -> usize {
    opened().map(|index| with(index, |fits| fits.purge(deadline))).sum()
}

/// Gives back free address space. Returns its size.
pub fn trim() -> usize {
    opened().map(|index| with(index, Fits::trim)).sum()
}

pub fn totals() -> impl Iterator<Item = Totals> {
    opened().map(|index| ARENAS[index].0.lock().totals())
}

/// Runs `visit` on each arena in turn, under its lock.
pub fn for_each(mut visit: impl FnMut(&mut Fits<System>) -> Result<(), Corrupt>) -> Result<(), Corrupt> {
    opened().try_for_each(|index| visit(&mut ARENAS[index].0.lock()))
}

/// Visits every granule of every region, with no lock held. The heap must be paused, or the caller
/// content with a view that may be changing.
pub fn for_each_granule(mut visit: impl FnMut(usize)) {
    for index in opened() {
        let region_from = |addr| ARENAS[index].0.lock().source().region_from(addr);
        for region in core::iter::successors(region_from(0), |region| region_from(region.end)) {
            region.step_by(GRANULE).for_each(&mut visit);
        }
    }
}

pub fn hold() {
    OPENING.hold();
    opened().for_each(|index| ARENAS[index].0.hold());
}

pub fn release_hold() {
    opened().for_each(|index| ARENAS[index].0.release());
    OPENING.release();
}
