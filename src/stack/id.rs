//! Stack ids. Stored stacks have one size and lie in segments, so an id is an index.
//!
//! ```text
//! segment: [ counter, scan word ] × 1024 │ [ stored stack ] × 1024
//! ```
//!
//! The words that are written often are thus kept out of the cache lines that a capture reads.

use super::modules;
use super::recipe::Recipe;
use super::stored::{GROUP, StoredStack};
use super::walk::{self, Backtrace};
use crate::sys::private;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicUsize};

/// Names a stack. Equal stacks have equal ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct StackId(u32);

const SEGMENT: usize = 1024;
const MAX_STACKS: usize = 1 << 22;

static SEGMENTS: [AtomicUsize; MAX_STACKS / SEGMENT] = [const { AtomicUsize::new(0) }; MAX_STACKS / SEGMENT];
static NEWEST: AtomicU32 = AtomicU32::new(0);
/// The frames that each stored stack has room for; set with the first.
static CAPACITY: AtomicUsize = AtomicUsize::new(0);

#[repr(C)]
struct Words {
    counter: AtomicU32,
    scan: AtomicU32,
}

static WORDS_OF_NONE: Words = Words { counter: AtomicU32::new(0), scan: AtomicU32::new(0) };

impl StackId {
    /// No frames: the stack could not be captured or stored.
    pub const NONE: Self = Self(0);

    #[inline(always)]
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Bits that name no stack give `NONE`.
    #[inline(always)]
    pub fn from_bits(bits: u32) -> Self {
        if bits <= NEWEST.load(Acquire) { Self(bits) } else { Self::NONE }
    }

    pub(super) fn count() -> usize {
        NEWEST.load(Relaxed) as usize
    }

    /// Innermost first. Each is one more than an address in the call or the faulting instruction.
    pub fn frames(self) -> &'static [usize] {
        self.stored().map_or(&[], StoredStack::frames)
    }

    /// For the checker: how many blocks were allocated from this stack.
    #[inline(always)]
    pub fn counter(self) -> &'static AtomicU32 {
        &self.words().counter
    }

    /// For the leak scan.
    pub fn scan_word(self) -> &'static AtomicU32 {
        &self.words().scan
    }

    /// Whether the immediate caller is the dynamic loader.
    pub fn is_from_loader(self) -> bool {
        let caller = self.frames().first();
        caller.is_some_and(|&frame| modules::LOADER.contains(frame))
    }

    #[inline(always)]
    fn segment(self) -> &'static AtomicUsize {
        &SEGMENTS[self.0 as usize % MAX_STACKS / SEGMENT]
    }

    #[inline(always)]
    fn words(self) -> &'static Words {
        match self.segment().load(Relaxed) as *const Words {
            segment if segment.is_null() => &WORDS_OF_NONE,
            // SAFETY: a segment starts with the words of all its ids, and is never freed.
            segment => unsafe { &*segment.add(self.0 as usize % SEGMENT) },
        }
    }

    #[inline(always)]
    pub(super) fn stored(self) -> Option<StoredStack> {
        if self == Self::NONE {
            return None;
        }
        // SAFETY: an id is handed out only once its stack is stored in full.
        Some(unsafe { StoredStack::in_bytes(self.address(), CAPACITY.load(Relaxed)) })
    }

    #[inline(always)]
    fn address(self) -> usize {
        let stacks = self.segment().load(Relaxed) + SEGMENT * size_of::<Words>();
        stacks + self.0 as usize % SEGMENT * StoredStack::bytes(CAPACITY.load(Relaxed))
    }

    /// Stores a new stack, which reports are to show as `shown`. One thread may call at a time.
    pub(super) fn create(
        backtrace: &Backtrace,
        recipe: Option<&Recipe>,
        shown: Option<Self>,
        may_allocate: bool,
    ) -> Option<Self> {
        let id = Self(NEWEST.load(Relaxed) + 1);
        if id.0 == 1 {
            CAPACITY.store(walk::depth().next_multiple_of(GROUP), Relaxed);
        }
        let capacity = CAPACITY.load(Relaxed);
        if id.0 as usize >= MAX_STACKS || backtrace.frames().len() > capacity {
            return None;
        }
        if id.segment().load(Relaxed) == 0 {
            let bytes = SEGMENT * (size_of::<Words>() + StoredStack::bytes(capacity));
            let segment = may_allocate.then(|| private::permanent(bytes))??;
            id.segment().store(segment, Relaxed);
        }
        // SAFETY: the bytes are new, and the backtrace fits.
        unsafe { StoredStack::in_bytes(id.address(), capacity).write(backtrace, recipe, shown.unwrap_or(id)) };
        NEWEST.store(id.0, Release);
        Some(id)
    }
}
