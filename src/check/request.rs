//! What a new block is to be, wherever it is then placed.

use super::metadata::{Metadata, State};
use super::paint::Contents;
use crate::report::Event;
use crate::sys::relaxed::RelaxedAccess;
use core::sync::atomic::AtomicU8;
use heapward_wire::finding::Function;

thread_word!(
    /// Scan bits that this thread's new blocks start with.
    pub NewBlockBits
);
/// Scan bits that all new blocks start with.
pub static NEW_BLOCK_BITS: AtomicU8 = AtomicU8::new(0);

#[derive(Clone, Copy)]
pub(super) struct Request {
    pub size: usize,
    pub align: usize,
    pub contents: Contents,
    /// The new block's metadata, without its extent.
    pub metadata: Metadata,
    /// Bytes to leave for growth in place.
    pub slack: usize,
}

impl Request {
    #[inline(always)]
    pub fn new(size: usize, align: usize, function: Function, event: Event) -> Self {
        let scan_bits = NewBlockBits::get() as u8 | NEW_BLOCK_BITS.get();
        let metadata = Metadata(Metadata::new(State::Live, function, event).0 | u64::from(scan_bits));
        let contents = if function == Function::Calloc { Contents::Zeros } else { Contents::Fill };
        Self { size, align, contents, metadata, slack: 0 }
    }
}
