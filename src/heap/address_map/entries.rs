//! What the address map holds for one granule. `slab` and `arena::medium` give the words their meaning.

use crate::heap::fits::{ALIGN, SLAB};
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize};

/// Regions are made of whole granules, and a slab is exactly one.
pub const GRANULE: usize = SLAB;

/// A slab's state, in one cache line. Only the owner writes it, except for `returned` and `next_in_inbox`.
#[repr(C, align(64))]
pub struct Descriptor {
    /// The address of the owning cache, which is also that of its inbox. Zero if this is no slab.
    pub owner: AtomicUsize,
    /// New for each life of the slab, so that a stale copy in a live block means nothing.
    pub mark: AtomicUsize,
    pub reciprocal: AtomicU32,
    /// The number of carved slots times the class's excess. Zero if this is no slab.
    pub limit: AtomicU32,
    /// A bit for each word of the free bitmap that may not be zero.
    pub free_words: AtomicU32,
    pub carved: AtomicU16,
    /// Carved slots that the owner does not count as free: the program's, those in bins, and those
    /// on their way back.
    pub used: AtomicU16,
    pub class: AtomicU16,
    /// Not zero if the granule is a block of the core, open or spare. See `Slab::block`.
    pub reserved: AtomicU8,
    pub next_in_inbox: AtomicU32,
    pub returned: AtomicU64,
    /// Neighbours in the owner's queue of slabs that have free slots.
    pub previous: AtomicU32,
    pub next: AtomicU32,
    /// The address of one word per slot, if the heap keeps metadata.
    pub metadata: AtomicUsize,
}

const _: () = assert!(size_of::<Descriptor>() == 64);

/// The bytes of a slab that one word of its bitmap stands for.
pub const WORD_SPAN: usize = u64::BITS as usize * ALIGN;
pub const WORDS: usize = SLAB / WORD_SPAN;

pub type SlotBits = [AtomicU64; WORDS];

const _: () = assert!(WORDS <= u32::BITS as usize);

/// At most one medium block starts in this many bytes.
pub const CELL: usize = 1024;
pub const CELLS: usize = GRANULE / CELL;

/// The medium blocks of one granule.
pub struct MediumCells {
    pub cells: [AtomicU32; CELLS],
    /// How far before the granule the block that reaches into it starts. It may be stale.
    pub reach: AtomicUsize,
    /// The size of the block that starts here, if that is `OVERSIZE` or more.
    pub oversize: AtomicUsize,
    /// The address of two words per cell, once a block here has needed metadata.
    pub metadata: AtomicUsize,
}
