//! Finds a stored stack by its frames, without a lock, or adds one.

use super::recipe::Recipe;
use super::stored::StoredStack;
use super::walk::Backtrace;
use super::{StackId, lock_if_safe, mix, modules};
use crate::sys::lock::Lock;
use crate::sys::private;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU16, AtomicU64, AtomicUsize};

/// Taken to add a stored stack. Counts the slots in use.
pub static WRITER: Lock<usize> = Lock::new(0);

/// The table's address, with the logarithm of its size in the low bits. A table that was outgrown
/// stays mapped, for readers that are still in it.
static TABLE: AtomicUsize = AtomicUsize::new(0);
const FIRST_SIZE_BITS: usize = 9;
const SIZE_MASK: usize = 63;

/// Recursive code has exponentially many stacks. A site's allowance is this divided by the number of
/// all stacks. Past it, the site's new stacks keep half as many frames, and half again at each
/// eightfold. That bounds the memory and lets the memo work, and a quiet site keeps its depth.
const ALLOWANCE_BUDGET: usize = 1 << 26;
const LEAST_ALLOWANCE: usize = 64;
const MOST_ALLOWANCE: usize = 4096;
/// The innermost frames that make a site. No stack is cut shorter.
const SITE_FRAMES: usize = 4;
const SITE_BITS: u32 = 15;

static STACKS_OF_SITE: [AtomicU16; 1 << SITE_BITS] = [const { AtomicU16::new(0) }; 1 << SITE_BITS];

/// Open addressing. A slot is 0, or holds the upper half of a stack's hash above its id.
#[derive(Clone, Copy)]
struct Table(&'static [AtomicU64]);

impl Table {
    #[inline(always)]
    fn unpack(packed: usize) -> Option<Self> {
        let (start, len) = (packed & !SIZE_MASK, 1 << (packed & SIZE_MASK));
        // SAFETY: `grow` packed it, from memory that is never freed.
        (start != 0).then(|| Self(unsafe { core::slice::from_raw_parts(start as *const _, len) }))
    }

    /// The first slot from the home of `hash` on that is empty or that `accept` takes, and its
    /// value. There is always an empty one.
    #[inline(always)]
    fn search(self, hash: u64, accept: impl Fn(u64) -> bool) -> (&'static AtomicU64, u64) {
        let mut index = (hash >> 32) as usize;
        loop {
            let slot = &self.0[index & (self.0.len() - 1)];
            let value = slot.load(Acquire);
            if value == 0 || accept(value) {
                return (slot, value);
            }
            index += 1;
        }
    }

    /// The slot for the frames of `backtrace`, and their stored stack unless there is no current one.
    #[inline(always)]
    fn slot_for(self, backtrace: &Backtrace) -> (&'static AtomicU64, Option<StackId>) {
        let id_in = |value: u64| StackId::from_bits(value as u32);
        let (slot, value) = self.search(backtrace.hash(), |value| {
            value >> 32 == backtrace.hash() >> 32 && same(id_in(value).frames(), backtrace.frames())
        });
        let is_current = |id: &StackId| id.stored().is_some_and(StoredStack::is_current);
        (slot, Some(id_in(value)).filter(is_current))
    }
}

/// Unlike `==`, this makes no call to `memcmp`.
#[inline(always)]
fn same(left: &[usize], right: &[usize]) -> bool {
    let differences = left.iter().zip(right).map(|(left, right)| left ^ right);
    left.len() == right.len() && differences.fold(0, |all, next| all | next) == 0
}

#[inline(always)]
fn find(backtrace: &Backtrace) -> Option<StackId> {
    Table::unpack(TABLE.load(Acquire))?.slot_for(backtrace).1
}

/// Finds or stores `backtrace`, which may be cut shorter first. `None` if memory has run out, or in a
/// signal handler that interrupted the depot.
#[inline(always)]
pub fn intern(backtrace: &mut Backtrace) -> Option<StoredStack> {
    find(backtrace).or_else(|| add_walked(backtrace))?.stored()
}

#[cold]
fn add_walked(backtrace: &mut Backtrace) -> Option<StackId> {
    let site = backtrace.frames().iter().take(SITE_FRAMES).copied().fold(0, mix);
    let stacks = &STACKS_OF_SITE[(site >> (64 - SITE_BITS)) as usize];
    let allowance = (ALLOWANCE_BUDGET / (StackId::count() + 1)).clamp(LEAST_ALLOWANCE, MOST_ALLOWANCE);
    let excess = usize::from(stacks.load(Relaxed)) / allowance;
    let halvings = excess.checked_ilog(8).map_or(0, |log| log + 1);
    let depth = SITE_FRAMES.max(super::walk::depth() >> halvings);
    if depth < backtrace.frames().len() {
        backtrace.cut(depth);
        if let Some(id) = find(backtrace) {
            return Some(id);
        }
    }
    stacks.store(stacks.load(Relaxed).saturating_add(1), Relaxed);

    // A stored stack keeps every word that the walk saw, for its recipe. Zero ends many a coroutine.
    let is_shown = |frame: usize| frame != 0 && !modules::OURS.contains(frame);
    if backtrace.frames().iter().all(|&frame| is_shown(frame)) {
        return add(backtrace, None);
    }
    let shown = backtrace.filtered(is_shown);
    let shown = match shown.frames() {
        [] => StackId::NONE,
        _ => find(&shown).or_else(|| add(&shown, None))?,
    };
    add(backtrace, Some(shown))
}

fn add(backtrace: &Backtrace, shown: Option<StackId>) -> Option<StackId> {
    // Before the lock, because reading a rule may take that of the module history.
    let mut recipe = Recipe::default();
    let recipe = recipe.derive(backtrace).map(|()| &recipe);

    let (mut used, may_allocate) = lock_if_safe(&WRITER)?;
    let table = Table::unpack(TABLE.load(Relaxed));
    let table = match table.filter(|table| *used < table.0.len() / 4 * 3) {
        Some(table) => table,
        None => may_allocate.then(|| grow(table))??,
    };
    let (slot, found) = table.slot_for(backtrace);
    found.or_else(|| {
        let id = StackId::create(backtrace, recipe, shown, may_allocate)?;
        let value = backtrace.hash() >> 32 << 32 | u64::from(id.bits());
        *used += usize::from(slot.swap(value, Release) == 0);
        Some(id)
    })
}

fn grow(old: Option<Table>) -> Option<Table> {
    let size_bits = old.map_or(FIRST_SIZE_BITS, |old| old.0.len().ilog2() as usize + 1);
    let packed = private::permanent(size_of::<AtomicU64>() << size_bits)? | size_bits;
    let new = Table::unpack(packed)?;
    let values = old.iter().flat_map(|old| old.0).map(|slot| slot.load(Relaxed));
    for value in values.filter(|&value| value != 0) {
        new.search(value, |_| false).0.store(value, Relaxed);
    }
    TABLE.store(packed, Release);
    Some(new)
}
