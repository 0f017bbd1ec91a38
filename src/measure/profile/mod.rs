//! The profiler. It watches the fast heap, and keeps its figures in a file that the command reads.
//!
//! An exact peak needs one order of all calls, so threads take turns here, once they have their
//! stacks. That also keeps the heap still during a survey.

mod accounts;
mod store;
mod timeline;

use super::metadata::Metadata;
use super::{Call, Observer, Stage, unobserved, unshared};
use crate::heap::{self, ALIGN, Live, SMALL_MAX};
use crate::sys::lock::Lock;
use crate::sys::process::{self, files::Path};
use crate::sys::thread;
use crate::{report, stack};
use accounts::{Accounts, slot_size};
use core::cell::UnsafeCell;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use heapward_wire::finding::Function;
use heapward_wire::profile::{Event, NO_FILE};
use store::Store;

pub static OBSERVER: Observer = Observer { metadata_words: 2, allocate, release, reallocate, on };

struct State {
    /// `None` if the process has no file.
    accounts: Option<Accounts>,
    generation: u32,
    /// Too large for a small stack.
    path: Path,
}

struct Shared(UnsafeCell<State>);

// SAFETY: `with` is the only way in.
unsafe impl Sync for Shared {}

static STATE: Shared = Shared(UnsafeCell::new(State { accounts: None, generation: 0, path: Path::new() }));
static LOCK: Lock<()> = Lock::new(());
/// Calls that a signal handler made while its thread was in here.
static MISSED: AtomicU64 = AtomicU64::new(0);

thread_word!(InProfiler);

/// Whether the accounts are this process's own.
#[inline(always)]
fn is_open() -> bool {
    unshared::word().load(Relaxed) != 0
}

/// `None` if the call cannot be recorded.
#[inline(always)]
fn with<T>(work: impl FnOnce(&mut Accounts) -> T) -> Option<T> {
    if InProfiler::get() != 0 {
        MISSED.fetch_add(1, Relaxed);
        return None;
    }
    InProfiler::set(1);
    let guard = (!thread::is_alone()).then(|| LOCK.lock());
    // SAFETY: no other thread has the lock, and this one does not re-enter.
    let state = unsafe { &mut *STATE.0.get() };
    if !is_open() {
        state.open();
    }
    let result = state.accounts.as_mut().map(work);
    drop(guard);
    InProfiler::set(0);
    result
}

impl State {
    /// A child that only goes on to `exec` makes no call, and so never pays for this.
    #[cold]
    fn open(&mut self) {
        unshared::word().store(1, Relaxed);
        MISSED.store(0, Relaxed);
        let serial = self.accounts.take().map_or(0, |inherited| inherited.serial);
        self.generation += 1;
        let store = Store::create(&mut self.path);
        self.accounts = store.and_then(|store| Accounts::open(store, self.generation, serial));
        if self.accounts.is_none() {
            report::notice(format_args!("process {} {NO_FILE}", process::id_from_kernel()));
        }
    }
}

fn allocate(size: usize, align: usize, call: Call) -> Option<usize> {
    let stack = stack::capture(call.caller);
    with(|accounts| {
        let is_timed = accounts.begin(call.function, size <= SMALL_MAX);
        let zeroed = call.function == Function::Calloc;
        let start = accounts.perform(is_timed, || unobserved::allocate_unchecked(size, align, zeroed));
        accounts.admit(start, size, stack, 0);
        start
    })
    .unwrap_or_else(|| unobserved::allocate(size, align, call))
}

fn release(addr: usize, size: Option<usize>, call: Call) {
    let Some(block) = unobserved::identify(addr, call) else {
        return;
    };
    let recorded = with(|accounts| {
        let slot_size = slot_size(block);
        let is_timed = accounts.begin(call.function, slot_size.is_some());
        if let Some(metadata) = block.metadata_pair().and_then(Metadata::read) {
            accounts.before_fall(metadata.size);
            Metadata::take(block);
            accounts.retire(metadata, slot_size);
        }
        accounts.perform(is_timed, || heap::with_cache(|cache| heap::release(cache, block)));
    });
    if recorded.is_none() {
        Metadata::take(block);
        unobserved::release(addr, size, call);
    }
}

fn reallocate(addr: usize, size: usize, call: Call) -> Option<usize> {
    let Some(block) = unobserved::identify(addr, call) else {
        return allocate(size, ALIGN, call);
    };
    let stack = stack::capture(call.caller);
    with(|accounts| {
        let slot_size = slot_size(block);
        let is_timed = accounts.begin(call.function, size <= SMALL_MAX);
        let old_size = block.metadata_pair().and_then(Metadata::read).map_or(0, |metadata| metadata.size);
        accounts.before_fall(old_size.saturating_sub(size as u64));
        let metadata = Metadata::take(block);
        let misses = |accounts: &mut Accounts| accounts.store.header().activity.events[Event::CacheMiss as usize];
        let misses_before = misses(accounts);
        let start = accounts.perform(is_timed, || heap::with_cache(|cache| heap::reallocate(cache, block, size))?);
        match metadata {
            Some(metadata) if start.is_some() => accounts.retire(metadata, slot_size),
            Some(metadata) => metadata.attach(block),
            None => {}
        }
        // The kernel moves a mapped block without a copy, and then no other block was allocated.
        let was_remapped =
            matches!(block, Live::Mapped(_)) && size > heap::MEDIUM_MAX / 2 && misses(accounts) == misses_before;
        let was_copied = start != Some(addr) && !was_remapped;
        accounts.admit(start, size, stack, if was_copied { old_size.min(size as u64) } else { 0 });
        start
    })
    .unwrap_or_else(|| {
        Metadata::take(block);
        unobserved::reallocate(addr, size, call)
    })
}

fn on(stage: Stage) {
    unshared::on(stage);
    match stage {
        Stage::Start => _ = with(|_| ()),
        Stage::Hold => LOCK.hold(),
        Stage::Release => LOCK.release(),
        Stage::Finish if is_open() => {
            with(|accounts| {
                let header = accounts.store.header();
                header.missed_calls = MISSED.load(Relaxed);
                if header.pid == u64::from(process::id_from_kernel()) {
                    accounts.finish();
                }
            });
        }
        Stage::Prepare | Stage::Forked | Stage::Finish => {}
    }
}
