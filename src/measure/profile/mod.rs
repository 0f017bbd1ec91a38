//! The profiler. It watches the fast heap, and keeps its figures in a file that the command reads.
//!
//! An exact peak needs one order of all calls, so threads take turns here, once they have their
//! stacks. That also keeps the heap still during a survey.

mod books;
mod store;
mod timeline;

use super::birth::Birth;
use super::{Call, Observer, Stage, plain, unshared};
use crate::heap::{self, ALIGN, Live, SMALL_MAX};
use crate::sys::lock::Lock;
use crate::sys::process::files::Path;
use crate::sys::thread;
use crate::{report, stack};
use books::{Books, slot_size};
use core::cell::UnsafeCell;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use heapward_wire::finding::Function;
use heapward_wire::profile::{Event, NO_FILE};
use store::Store;

pub static OBSERVER: Observer = Observer { metadata_words: 2, allocate, release, reallocate, on };

struct State {
    /// `None` if the process has no file.
    books: Option<Books>,
    generation: u32,
    /// Too large for a small stack.
    path: Path,
}

struct Shared(UnsafeCell<State>);

// SAFETY: `with` is the only way in.
unsafe impl Sync for Shared {}

static STATE: Shared = Shared(UnsafeCell::new(State { books: None, generation: 0, path: Path::new() }));
static TURN: Lock<()> = Lock::new(());
/// Calls that a signal handler made while its thread was in here.
static MISSED: AtomicU64 = AtomicU64::new(0);

thread_word!(InProfiler);

/// Whether the books are this process's own.
#[inline(always)]
fn is_open() -> bool {
    unshared::word().load(Relaxed) != 0
}

/// `None` if the call cannot be recorded.
#[inline(always)]
fn with<T>(work: impl FnOnce(&mut Books) -> T) -> Option<T> {
    if InProfiler::get() != 0 {
        MISSED.fetch_add(1, Relaxed);
        return None;
    }
    InProfiler::set(1);
    let turn = (!thread::is_alone()).then(|| TURN.lock());
    // SAFETY: no other thread has its turn, and this one does not re-enter.
    let state = unsafe { &mut *STATE.0.get() };
    if !is_open() {
        state.open();
    }
    let result = state.books.as_mut().map(work);
    drop(turn);
    InProfiler::set(0);
    result
}

impl State {
    /// A child that only goes on to `exec` makes no call, and so never pays for this.
    #[cold]
    fn open(&mut self) {
        unshared::word().store(1, Relaxed);
        MISSED.store(0, Relaxed);
        let serial = self.books.take().map_or(0, |inherited| inherited.serial);
        self.generation += 1;
        let store = Store::create(&mut self.path);
        self.books = store.and_then(|store| Books::open(store, self.generation, serial));
        if self.books.is_none() {
            report::notice(format_args!("process {} {NO_FILE}", thread::pid()));
        }
    }
}

fn allocate(size: usize, align: usize, call: Call) -> Option<usize> {
    let stack = stack::capture(call.caller);
    with(|books| {
        let is_timed = books.begin(call.function, size <= SMALL_MAX);
        let zeroed = call.function == Function::Calloc;
        let start = books.perform(is_timed, || plain::allocate_unchecked(size, align, zeroed));
        books.admit(start, size, stack, 0);
        start
    })
    .unwrap_or_else(|| plain::allocate(size, align, call))
}

fn release(addr: usize, size: Option<usize>, call: Call) {
    let Some(block) = plain::identify(addr, call) else {
        return;
    };
    let recorded = with(|books| {
        let slot_size = slot_size(block);
        let is_timed = books.begin(call.function, slot_size.is_some());
        if let Some(birth) = block.metadata_pair().and_then(Birth::read) {
            books.before_fall(birth.size);
            Birth::take(block);
            books.retire(birth, slot_size);
        }
        books.perform(is_timed, || heap::with_cache(|cache| heap::release(cache, block)));
    });
    if recorded.is_none() {
        Birth::take(block);
        plain::release(addr, size, call);
    }
}

fn reallocate(addr: usize, size: usize, call: Call) -> Option<usize> {
    let Some(block) = plain::identify(addr, call) else {
        return allocate(size, ALIGN, call);
    };
    let stack = stack::capture(call.caller);
    with(|books| {
        let slot_size = slot_size(block);
        let is_timed = books.begin(call.function, size <= SMALL_MAX);
        let old_size = block.metadata_pair().and_then(Birth::read).map_or(0, |birth| birth.size);
        books.before_fall(old_size.saturating_sub(size as u64));
        let birth = Birth::take(block);
        let misses = |books: &mut Books| books.store.ledger().activity.events[Event::CacheMiss as usize];
        let misses_before = misses(books);
        let start = books.perform(is_timed, || heap::with_cache(|cache| heap::reallocate(cache, block, size))?);
        match birth {
            Some(birth) if start.is_some() => books.retire(birth, slot_size),
            Some(birth) => birth.attach(block),
            None => {}
        }
        // The kernel moves a huge block without a copy, and then no other block was allocated.
        let was_remapped =
            matches!(block, Live::Mapped(_)) && size > heap::MEDIUM_MAX / 2 && misses(books) == misses_before;
        let was_copied = start != Some(addr) && !was_remapped;
        books.admit(start, size, stack, if was_copied { old_size.min(size as u64) } else { 0 });
        start
    })
    .unwrap_or_else(|| {
        Birth::take(block);
        plain::reallocate(addr, size, call)
    })
}

fn on(stage: Stage) {
    unshared::on(stage);
    match stage {
        Stage::Start => _ = with(|_| ()),
        Stage::Hold => TURN.hold(),
        Stage::Release => TURN.release(),
        Stage::Finish if is_open() => {
            with(|books| {
                let ledger = books.store.ledger();
                ledger.missed_calls = MISSED.load(Relaxed);
                if ledger.pid == u64::from(thread::pid()) {
                    books.finish();
                }
            });
        }
        Stage::Prepare | Stage::Forked | Stage::Finish => {}
    }
}
