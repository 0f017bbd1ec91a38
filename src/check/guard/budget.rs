//! Which blocks get a guard page in `check` mode. One costs as much as hundreds of other blocks, so
//! guards are paid for with credit: a process starts with enough for a unit test, and earns more as
//! it allocates. The last of the credit, and of the cap on live blocks, is kept for the first blocks
//! of each call stack. Only counts decide, so a run repeats.

use crate::stack::StackId;
use crate::sys::memory::PAGE;
use crate::sys::options;
use crate::sys::relaxed::Plain;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicU32, AtomicUsize};

/// Allocations that earn one credit. A prime, so that it does not keep step with a loop.
const ALLOCATIONS_PER_CREDIT: u32 = 4093;
/// A stack is new, then young, then hot, by how many blocks it has allocated.
const NEW: u32 = 4;
const YOUNG: u32 = 64;

/// Both change only when a block is guarded or a credit is earned, so all threads can cache them.
static CREDIT: AtomicI32 = AtomicI32::new(0);
static LIVE: AtomicUsize = AtomicUsize::new(0);
/// What a hot stack must leave of the credit.
static HOT_RESERVE: AtomicI32 = AtomicI32::new(0);

fn full_credit() -> i32 {
    (options::get().guard_budget.min(1 << 28) * 2) as i32
}

pub fn start(guard_everything: bool) {
    CREDIT.set(full_credit());
    HOT_RESERVE.set(if guard_everything {
        i32::MIN
    } else {
        full_credit() / 4 * 3
    });
}

/// False for almost all blocks of a hot stack, and quick about it.
#[inline(always)]
pub fn may_allow(stack: StackId, until_credit: &AtomicU32) -> bool {
    let until = until_credit.get();
    until_credit.set(until.wrapping_sub(1));
    if until == 0 {
        earn(until_credit);
    }
    stack.counter().get() < YOUNG || CREDIT.get() > HOT_RESERVE.get()
}

#[cold]
fn earn(until_credit: &AtomicU32) {
    until_credit.set(ALLOCATIONS_PER_CREDIT - 1);
    if CREDIT.get() < full_credit() {
        CREDIT.fetch_add(1, Relaxed);
    }
}

/// Decides, and pays if the answer is yes.
pub fn allows(stack: StackId, size: usize) -> bool {
    let count = stack.counter().get();
    stack.counter().set(YOUNG.min(count + 1));
    let cap = options::get().guard_budget;
    let (reserve, cap) = match count {
        0..NEW => (0, cap),
        NEW..YOUNG => (full_credit() / 4, cap - cap / 4),
        _ => (HOT_RESERVE.get(), cap / 2),
    };
    let allowed = CREDIT.get() > reserve && LIVE.get() < cap;
    if allowed {
        // Each page of a guarded block is a page fault that a reused block would not take.
        CREDIT.fetch_sub(1 + (size / (8 * PAGE)) as i32, Relaxed);
    }
    allowed
}

pub fn live() -> usize {
    LIVE.get()
}

/// The caller holds the pools' lock.
pub fn count_live(change: isize) {
    LIVE.set(LIVE.get().wrapping_add_signed(change));
}
