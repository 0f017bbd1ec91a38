//! A stored stack. Records have one size and lie in chunks, so an id is an index.
//!
//! ```text
//! chunk:  [ counter, scan word ] × 1024   [ record ] × 1024
//! record: step n-1 … step 0 │ header │ frame 0 … frame n-1
//! ```
//!
//! The steps run backwards, so that the hot loop finds everything at constant offsets from the
//! header. The words that are written often are kept out of the cache lines that it reads.

use super::modules;
use super::recipe::{self, Shape, Step, Verdict};
use super::walk::{self, Trace, WORD};
use crate::sys::entry::Caller;
use crate::sys::private;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicUsize};

/// Names a stack. Equal stacks have equal ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct StackId(u32);

const CHUNK: usize = 1024;
const MAX_STACKS: usize = 1 << 22;
/// The hot loop compares this many frames at a time; records are padded to a multiple.
const GROUP: usize = 4;

static CHUNKS: [AtomicUsize; MAX_STACKS / CHUNK] =
    [const { AtomicUsize::new(0) }; MAX_STACKS / CHUNK];
static NEWEST: AtomicU32 = AtomicU32::new(0);
/// The frames that each record has room for; set with the first.
static CAPACITY: AtomicUsize = AtomicUsize::new(0);

#[repr(C)]
struct Words {
    counter: AtomicU32,
    scan: AtomicU32,
}

static WORDS_OF_NONE: Words = Words {
    counter: AtomicU32::new(0),
    scan: AtomicU32::new(0),
};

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
        if bits <= NEWEST.load(Acquire) {
            Self(bits)
        } else {
            Self::NONE
        }
    }

    /// Innermost first. Each is one more than an address in the call or the faulting instruction.
    pub fn frames(self) -> &'static [usize] {
        self.record().map_or(&[], Record::frames)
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
    fn chunk(self) -> &'static AtomicUsize {
        &CHUNKS[self.0 as usize % MAX_STACKS / CHUNK]
    }

    #[inline(always)]
    fn words(self) -> &'static Words {
        match self.chunk().load(Relaxed) as *const Words {
            chunk if chunk.is_null() => &WORDS_OF_NONE,
            // SAFETY: a chunk starts with the words of all its ids, and is never freed.
            chunk => unsafe { &*chunk.add(self.0 as usize % CHUNK) },
        }
    }

    #[inline(always)]
    pub(super) fn record(self) -> Option<Record> {
        if self == Self::NONE {
            return None;
        }
        let capacity = CAPACITY.load(Relaxed);
        let records = self.chunk().load(Relaxed) + CHUNK * size_of::<Words>();
        let start = records + self.0 as usize % CHUNK * record_bytes(capacity);
        NonNull::new((start + capacity * size_of::<Step>()) as *mut Header).map(Record)
    }
}

const fn record_bytes(capacity: usize) -> usize {
    size_of::<Header>() + capacity * (size_of::<Step>() + WORD)
}

#[repr(C, align(8))]
struct Header {
    /// This stack without the frames that reports leave out; most often the record's own id.
    shown: StackId,
    /// How many bytes of stack a fixed recipe reads; the largest value for other shapes.
    extent: u32,
    epoch: u32,
    /// The latest epoch in which the frames were found to mean what they did.
    confirmed_in: AtomicU32,
    len: u8,
    shape: Shape,
}

/// Complete, and never changed or freed.
#[derive(Clone, Copy)]
pub struct Record(NonNull<Header>);

impl Record {
    /// Stores `trace`, whose steps and shape `recipe::derive` gave. One thread may call at a time.
    pub fn create(
        trace: &Trace,
        (steps, shape): (&[Step], Shape),
        shown: Option<StackId>,
        may_allocate: bool,
    ) -> Option<StackId> {
        let id = StackId(NEWEST.load(Relaxed) + 1);
        ((id.0 as usize) < MAX_STACKS).then_some(())?;
        if id.0 == 1 {
            CAPACITY.store(walk::depth().next_multiple_of(GROUP), Relaxed);
        }
        let capacity = CAPACITY.load(Relaxed);
        if id.chunk().load(Relaxed) == 0 {
            let bytes = CHUNK * (size_of::<Words>() + record_bytes(capacity));
            let chunk = may_allocate.then(|| private::permanent(bytes))??;
            id.chunk().store(chunk, Relaxed);
        }
        let frames = &trace.frames()[..trace.frames().len().min(capacity)];
        let extent = match (shape, steps.last()) {
            (Shape::Fixed, Some(last)) => (u32::from(last.offset) + 1) * WORD as u32,
            _ => u32::MAX,
        };
        let (record, epoch) = (id.record()?, modules::epoch());
        // SAFETY: the record is new, and has room for `capacity` steps and frames. The padding
        // repeats the first frame, with the zero step that new memory holds.
        unsafe {
            record.0.write(Header {
                shown: shown.unwrap_or(id),
                extent,
                epoch,
                confirmed_in: AtomicU32::new(epoch),
                len: frames.len() as u8,
                shape,
            });
            for index in 0..frames.len().next_multiple_of(GROUP) {
                record
                    .frame(index)
                    .write(*frames.get(index).unwrap_or(&frames[0]));
            }
            for (index, &step) in steps.iter().take(frames.len()).enumerate() {
                record.step(index).write(step);
            }
        }
        NEWEST.store(id.0, Release);
        Some(id)
    }

    #[inline(always)]
    pub fn address(self) -> usize {
        self.0.as_ptr() as usize
    }

    /// # Safety
    /// `address` must have come from [`Record::address`].
    #[inline(always)]
    pub unsafe fn at(address: usize) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { NonNull::new_unchecked(address as *mut Header) })
    }

    #[inline(always)]
    fn header(self) -> &'static Header {
        // SAFETY: records are never freed.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn frame(self, index: usize) -> *mut usize {
        let first = self.0.as_ptr().wrapping_add(1).cast::<usize>();
        first.wrapping_add(index)
    }

    #[inline(always)]
    fn step(self, index: usize) -> *mut Step {
        self.0.as_ptr().cast::<Step>().wrapping_sub(index + 1)
    }

    #[inline(always)]
    pub fn frames(self) -> &'static [usize] {
        // SAFETY: `len` frames follow the header.
        unsafe { core::slice::from_raw_parts(self.frame(0), self.header().len.into()) }
    }

    #[inline(always)]
    pub fn shown(self) -> StackId {
        self.header().shown
    }

    pub fn epoch(self) -> u32 {
        self.header().epoch
    }

    pub fn has_recipe(self) -> bool {
        self.header().shape != Shape::Irregular
    }

    /// False once another module has taken the addresses of one of its frames.
    #[inline]
    pub fn is_current(self) -> bool {
        let (header, epoch) = (self.header(), modules::epoch());
        if header.confirmed_in.load(Relaxed) != epoch {
            if modules::has_changed_since(self.frames(), header.epoch) {
                return false;
            }
            header.confirmed_in.store(epoch, Relaxed);
        }
        true
    }

    /// Compares a fixed recipe with a stack that has `room` readable bytes from `base` on. `None`
    /// if the recipe has another shape or needs more room.
    ///
    /// # Safety
    /// Those bytes must be readable, and fewer than 2^32 - 1.
    #[inline(always)]
    pub unsafe fn compare_fixed(self, base: usize, room: usize) -> Option<Verdict> {
        if self.header().extent as usize > room {
            return None;
        }
        let mut group = 0;
        loop {
            for index in group..group + GROUP {
                // SAFETY: the record is padded to whole groups, and no step leads past its extent.
                let (found, expected) = unsafe {
                    let slot = (base as *const usize).add((*self.step(index)).offset.into());
                    (slot.read_unaligned(), *self.frame(index))
                };
                if found != expected {
                    return Some(Verdict::Differs { index, found });
                }
            }
            group += GROUP;
            if group >= self.header().len.into() {
                return Some(Verdict::Same);
            }
        }
    }

    /// Compares the record, which must have a recipe, with any stack.
    #[inline(always)]
    pub fn replay(self, caller: Caller) -> Verdict {
        let frames = self.frames().iter().enumerate();
        // SAFETY: there is a step for each frame.
        let steps = frames.map(|(index, &frame)| (unsafe { *self.step(index) }, frame));
        recipe::replay(caller, steps)
    }
}
