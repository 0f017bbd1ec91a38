//! Which blocks get a guard page in `check` mode. One costs as much as hundreds of other blocks, so
//! guards are paid for with credit: a process starts with enough for a unit test, and earns more as
//! it allocates. The last of the credit, and of the cap on live blocks, is kept for the first blocks
//! of each call stack. Only counts decide, so a run repeats.

use crate::stack::StackId;
use crate::sys::memory::PAGE;
use crate::sys::options;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicU32, AtomicUsize};
use heapward_wire::options::Mode;

/// Allocations that earn one credit. A prime, so that it does not keep step with a loop.
const ALLOCATIONS_PER_CREDIT: u32 = 4093;
/// A stack is new, then young, then hot, by how many blocks it has allocated.
const NEW: u32 = 4;
const YOUNG: u32 = 64;

/// These change only when a block is guarded or a credit is earned, so all threads can cache them.
static CREDIT: AtomicI32 = AtomicI32::new(0);
static LIVE: AtomicUsize = AtomicUsize::new(0);
/// Stacks that have allocated this many blocks get no guard at present.
static CUT_OFF: AtomicU32 = AtomicU32::new(0);

pub fn guards_everything() -> bool {
    options::get().mode == Mode::Guard
}

fn full_credit() -> i32 {
    (options::get().guard_budget.min(1 << 28) * 2) as i32
}

pub fn start() {
    CREDIT.set(full_credit());
    set_cut_off();
}

/// Threads may race here; the next change puts it right.
fn set_cut_off() {
    let (full, cap) = (full_credit(), options::get().guard_budget);
    // The count that ends each age, the credit that the age must leave, and its cap on live blocks.
    let ages = [(u32::MAX, full / 4 * 3, cap / 2), (YOUNG, full / 4, cap - cap / 4), (NEW, 0, cap)];
    let affordable =
        |&(_, reserve, cap): &(u32, i32, usize)| guards_everything() || CREDIT.get() > reserve && LIVE.get() < cap;
    CUT_OFF.set(ages.into_iter().find(affordable).map_or(0, |(count, ..)| count));
}

/// Counts an allocation and returns true, if it is certain that it gets no guard and earns no credit.
#[inline(always)]
pub fn passes_over(stack: StackId, until_credit: &AtomicU32) -> bool {
    let (count, until) = (stack.counter().get(), until_credit.get());
    if count < CUT_OFF.get() || until == 0 {
        return false;
    }
    until_credit.set(until - 1);
    if count < YOUNG {
        stack.counter().set(count + 1);
    }
    true
}

/// Counts an allocation and decides. Pays if the answer is yes.
pub fn allows(stack: StackId, size: usize, until_credit: &AtomicU32) -> bool {
    if until_credit.get() == 0 {
        until_credit.set(ALLOCATIONS_PER_CREDIT);
        if CREDIT.get() < full_credit() {
            CREDIT.fetch_add(1, Relaxed);
            set_cut_off();
        }
    }
    if passes_over(stack, until_credit) {
        return false;
    }
    until_credit.set(until_credit.get() - 1);
    stack.counter().set(YOUNG.min(stack.counter().get() + 1));
    if !guards_everything() {
        // Each page of a guarded block is a page fault that a reused block would not take.
        CREDIT.fetch_sub(1 + (size / (8 * PAGE)) as i32, Relaxed);
    }
    true
}

pub fn live() -> usize {
    LIVE.get()
}

/// The caller holds the pools' lock.
pub fn count_live(change: isize) {
    LIVE.set(LIVE.get().wrapping_add_signed(change));
    set_cut_off();
}
