//! Boundary tags: the words in and around a block.
//!
//! ```text
//! used  | tag | payload ..................................... |
//! free  | tag | next | prev | (idle pages) | ......... | size |
//! ```
//!
//! A block starts 8 bytes before a multiple of 16, so its payload is aligned. Only free blocks
//! have a footer; the tag that follows one says so.

use crate::sys::memory::{PAGE, whole_pages};
use core::ops::Range;

/// The size and alignment of the blocks that become slabs.
pub const SLAB: usize = 32 << 10;

pub const TAG: usize = 8;
pub const ALIGN: usize = 16;
pub const MIN_BLOCK: usize = 32;
/// Free blocks from this size on know which of their pages are resident. Smaller ones have too
/// few pages to be worth a system call.
pub const TRACKED: usize = 4 * PAGE;
const USED: usize = 1;
const PREVIOUS_FREE: usize = 2;
const NEXT: usize = 8;
const PREVIOUS: usize = 16;
const DIRTY_START: usize = 24;
const DIRTY_END: usize = 32;
const IDLE_SINCE: usize = 40;
/// The words at the start of a tracked free block.
pub const FREE_HEAD: usize = 48;
const _: () = assert!(MIN_BLOCK >= PREVIOUS + 2 * TAG && MIN_BLOCK.is_multiple_of(ALIGN));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(usize);

impl Tag {
    /// The prologue and the epilogue: used blocks of no size that stop coalescing.
    pub const FENCE: Self = Self(USED);

    pub const fn used(size: usize) -> Self {
        Self(size | USED)
    }

    pub const fn after_free(self, previous_is_free: bool) -> Self {
        Self(self.0 & !PREVIOUS_FREE | if previous_is_free { PREVIOUS_FREE } else { 0 })
    }

    /// Stray flag bits stay in the size, where validation rejects them.
    pub const fn size(self) -> usize {
        self.0 & !(USED | PREVIOUS_FREE)
    }

    pub const fn is_used(self) -> bool {
        self.0 & USED != 0
    }

    pub const fn previous_is_free(self) -> bool {
        self.0 & PREVIOUS_FREE != 0
    }
}

/// The address of a tag, in a region whose heap the caller has to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header(usize);

impl Header {
    /// # Safety
    /// `addr` must be aligned, and it and the words that will be reached through it must lie in a
    /// region of a heap that the caller has exclusive use of.
    pub unsafe fn new(addr: usize) -> Self {
        Self(addr)
    }

    pub fn addr(self) -> usize {
        self.0
    }

    fn read(self, offset: usize) -> usize {
        // SAFETY: the promise made to `new`.
        unsafe { *(self.0.wrapping_add(offset) as *const usize) }
    }

    fn write(self, offset: usize, value: usize) {
        // SAFETY: the promise made to `new`.
        unsafe { *((self.0 + offset) as *mut usize) = value }
    }

    pub fn tag(self) -> Tag {
        Tag(self.read(0))
    }

    pub fn set_tag(self, tag: Tag) {
        self.write(0, tag.0);
    }

    /// The footer of the block before, if that one is free.
    pub fn footer_before(self) -> usize {
        self.read(TAG.wrapping_neg())
    }

    pub fn next_free(self) -> usize {
        self.read(NEXT)
    }

    pub fn previous_free(self) -> usize {
        self.read(PREVIOUS)
    }

    pub fn set_next_free(self, addr: usize) {
        self.write(NEXT, addr);
    }

    pub fn set_previous_free(self, addr: usize) {
        self.write(PREVIOUS, addr);
    }
}

/// The pages of a free block that may be resident. Its other whole pages read as zero.
#[derive(Clone, Debug)]
pub struct Idle {
    pub dirty: Range<usize>,
    pub since: u64,
}

impl Idle {
    pub const CLEAN: Self = Self { dirty: 0..0, since: 0 };

    /// Covers both. The age is that of the larger, so that a busy edge cannot keep a large idle
    /// block resident.
    pub fn join(self, other: Self) -> Self {
        let (larger, smaller) = if self.dirty.len() >= other.dirty.len() { (self, other) } else { (other, self) };
        if smaller.dirty.is_empty() {
            return larger;
        }
        let dirty = larger.dirty.start.min(smaller.dirty.start)..larger.dirty.end.max(smaller.dirty.end);
        Self { dirty, since: larger.since }
    }
}

pub fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let (start, end) = (a.start.max(b.start), a.end.min(b.end));
    if start < end { start..end } else { 0..0 }
}

/// A free block whose two tags agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Free {
    pub header: Header,
    pub size: usize,
}

impl Free {
    /// Writes both tags. A free block never follows another.
    pub fn write(header: Header, size: usize, idle: &Idle) -> Self {
        header.set_tag(Tag(size));
        header.write(size - TAG, size);
        let block = Self { header, size };
        block.set_idle(idle);
        block
    }

    pub fn start(self) -> usize {
        self.header.0
    }

    pub fn end(self) -> usize {
        self.header.0 + self.size
    }

    /// The tag at `offset` in the block, or the one after it.
    pub fn header_at(self, offset: usize) -> Header {
        debug_assert!(offset <= self.size);
        Header(self.header.0 + offset)
    }

    /// The whole pages that hold none of the block's own words.
    pub fn interior(self) -> Range<usize> {
        if self.size < TRACKED {
            return 0..0;
        }
        whole_pages(self.start() + FREE_HEAD..self.end() - TAG)
    }

    /// Always within the interior, even if the program has overwritten the words.
    pub fn idle(self) -> Idle {
        if self.size < TRACKED {
            return Idle::CLEAN;
        }
        let dirty = self.header.read(DIRTY_START) & !(PAGE - 1)..self.header.read(DIRTY_END) & !(PAGE - 1);
        Idle { dirty: overlap(&dirty, &self.interior()), since: self.header.read(IDLE_SINCE) as u64 }
    }

    pub fn set_idle(self, idle: &Idle) {
        if self.size >= TRACKED {
            self.header.write(DIRTY_START, idle.dirty.start & !(PAGE - 1));
            self.header.write(DIRTY_END, idle.dirty.end.next_multiple_of(PAGE));
            self.header.write(IDLE_SINCE, idle.since as usize);
        }
    }

    /// The longer of the two stretches that are known to be zero, as far as it lies in `within`.
    pub fn zeros(self, within: &Range<usize>) -> Range<usize> {
        let (interior, dirty) = (self.interior(), self.idle().dirty);
        let below = overlap(&(interior.start..dirty.start), within);
        let above = overlap(&(dirty.end.max(interior.start)..interior.end), within);
        if below.len() > above.len() { below } else { above }
    }

    pub fn holds_slab(self) -> bool {
        self.gap_for(SLAB) + SLAB <= self.size
    }

    /// How far in a block with a payload aligned to `align` would start. What it leaves in front
    /// is nothing, or enough for a free block.
    pub fn gap_for(self, align: usize) -> usize {
        let gap = (self.start() + TAG).wrapping_neg() & (align - 1);
        if gap == 0 || gap >= MIN_BLOCK { gap } else { gap + align }
    }
}

/// The heap's own words at this address make no sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrupt(pub usize);

/// A block in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Used {
    pub payload: usize,
    /// With its tag.
    pub size: usize,
}

impl Used {
    pub const fn capacity(self) -> usize {
        self.size - TAG
    }
}

/// The size of the block that holds `len` bytes.
pub const fn block_size(len: usize) -> usize {
    let size = (len + TAG + ALIGN - 1) & !(ALIGN - 1);
    if size < MIN_BLOCK { MIN_BLOCK } else { size }
}
