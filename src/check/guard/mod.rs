//! Guarded blocks: each lies against a page that faults, and all its pages fault once it is freed.
//!
//! - [`budget`]: which blocks get a guard
//! - [`ceiling`]: how many may have one at once

mod budget;
mod ceiling;

pub(super) use budget::passes_over;

use super::block::{Block, Storage};
use super::guard_pool::GuardSlot;
use super::guard_pool::pages::{self, Method};
use super::guard_pool::pools::{self, Pools};
use super::request::Request;
use super::{paint, recent};
use crate::heap::{ALIGN, attributes};
use crate::report;
use crate::stack::StackId;
use crate::sys::lock::Lock;
use crate::sys::memory::{self, PAGE};
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::{locked, options};
use budget::guards_everything;
use core::ops::Range;
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU32};
use heapward_wire::finding::Function;
use heapward_wire::options::{GuardMethod, GuardSide, OnError};

/// With `mprotect` each live block costs two of the 65,530 mappings that a process may have.
const MOST_LIVE_WITH_MPROTECT: usize = 16_000;
/// A block this large gets new pages anyway, so its guard is nearly free.
const ALWAYS_GUARDED: usize = 1 << 20;
/// Locking a guarded block takes a whole page of the program's limit.
const MOST_LOCKED_BLOCKS: usize = 256;

static POOLS: Lock<Pools> = Lock::new(Pools::new());

pub fn start() {
    budget::start();
    let mut pools = POOLS.lock();
    pools.share = if guards_everything() { 2 } else { 16 };
    if options::get().guard_method == GuardMethod::Mprotect {
        pools.method = Method::Mprotect;
    }
}

pub(super) fn is_wanted(request: &Request, stack: StackId, until_credit: &AtomicU32) -> bool {
    match request.size {
        _ if request.slack != 0 => false,
        ALWAYS_GUARDED.. => guards_everything() || options::get().guard_budget != 0,
        size => budget::allows(stack, size, until_credit),
    }
}

/// Where the block starts, given the pages that it may use.
fn start_in(pages: Range<usize>, request: &Request) -> usize {
    let options = options::get();
    // Only calls that name no alignment trade it for an exact end.
    let is_unaligned = matches!(
        request.metadata.function(),
        Function::Malloc
            | Function::Calloc
            | Function::Realloc
            | Function::ReallocArray
            | Function::New
            | Function::NewArray
    );
    let align = if is_unaligned { options.guard_align } else { request.align.max(ALIGN) };
    match options.guard_side {
        GuardSide::Before => pages.start,
        GuardSide::After => (pages.end - request.size) & !(align - 1),
    }
}

#[inline(never)]
pub(super) fn allocate(request: Request) -> Option<usize> {
    let large = pools::is_large(request.size, request.align);
    // Under a limit on locked memory, the pools would take what the program needs.
    if locked::future_limit().is_some() || !large && attributes::locks() > MOST_LOCKED_BLOCKS || !pages::are_permitted()
    {
        return note_stop(format_args!("the program has locked its memory or forbidden system calls"));
    }
    if !large && ceiling::is_reached(budget::live()) {
        let (blocks, mib) = (budget::live(), ceiling::bytes() >> 20);
        return note_stop(format_args!("{blocks} guarded blocks take the {mib} MiB that guard_memory allows"));
    }
    let slot = take_slot(&request, large);
    let Some(slot) = slot.filter(|&slot| large || open(slot, &request)) else {
        // A large block fails for want of memory, which the caller is about to find out.
        if !large {
            note_shortage();
        }
        return None;
    };
    let block = Block {
        start: slot.block().start,
        size: request.size,
        metadata: request.metadata,
        storage: Storage::Guarded(slot),
    };
    slot.forget_contents();
    slot.align_bits.set(request.align.trailing_zeros() as u8);
    paint::new_block(&block, request.contents);
    slot.metadata.store(request.metadata.0, Release);
    crate::sys::context::stack::request_wipe();
    recent::allocated(block.start..block.end());
    Some(block.start)
}

fn take_slot(request: &Request, large: bool) -> Option<&'static GuardSlot> {
    let mut pools = POOLS.lock();
    if pools.method == Method::Mprotect && (budget::live() >= MOST_LIVE_WITH_MPROTECT || !pools.headroom.secure()) {
        return None;
    }
    let slot = if large {
        pools.take_large(request.size, request.align, |pages| start_in(pages, request))
    } else {
        pools.take(request.size)
    };
    slot.inspect(|_| budget::count_live(1))
}

fn open(slot: &'static GuardSlot, request: &Request) -> bool {
    // SAFETY: the slot's last block was freed.
    let closed = !slot.was_opened() || unsafe { slot.close(Method::Advice) };
    slot.metadata.set(0);
    let whole = slot.whole();
    slot.set_block(start_in(whole.start + PAGE..whole.end - PAGE, request), request.size);
    let opened = closed && slot.open(slot.open_pages());
    if !opened {
        let mut pools = POOLS.lock();
        pools.headroom.give_back();
        pools.queue(slot);
        budget::count_live(-1);
    }
    opened
}

/// In `check` mode guards are a sample anyway.
#[cold]
fn note_stop(reason: core::fmt::Arguments) -> Option<usize> {
    static NOTED: AtomicBool = AtomicBool::new(false);
    if guards_everything() && !NOTED.load(Relaxed) && !NOTED.swap(true, Relaxed) {
        report::notice(format_args!("{reason}: further blocks get only canaries"));
    }
    None
}

#[cold]
fn note_shortage() {
    static NOTED: AtomicBool = AtomicBool::new(false);
    // In `check` mode guards are a sample anyway, and a limit on memory is no reason to speak up.
    let expected = !guards_everything() && memory::address_space_limit().is_some();
    if !expected && !NOTED.swap(true, Relaxed) {
        report::notice(format_args!(
            "out of mappings or address space at {} guarded blocks: further blocks get only canaries",
            budget::live()
        ));
    }
}

/// Takes the slot of a block whose metadata says `Freed`.
#[inline(never)]
pub(super) fn release(slot: &'static GuardSlot) {
    // Under the lock, so that pages do not vanish while the heap is paused.
    let mut pools = POOLS.lock();
    if options::get().on_error == OnError::Continue && options::get().free_fill.is_none() {
        // SAFETY: the slot is closed only below.
        unsafe { slot.save_contents() };
    }
    // SAFETY: the block was freed.
    unsafe { pools.put(slot) };
    budget::count_live(-1);
}

/// Unmaps the freed large blocks, because address space is short.
pub(super) fn give_back_large() {
    POOLS.lock().unmap_large(0);
}

pub(super) fn hold() {
    POOLS.hold();
}

pub(super) fn release_hold() {
    POOLS.release();
}
