//! An observer's metadata for a live block of the fast heap, in two words apart from the block.

use crate::heap::{Live, MetadataPair};
use crate::stack::StackId;
use crate::sys::relaxed::RelaxedAccess;
use crate::sys::thread;

const THREAD_BITS: u32 = u16::BITS;
const LIVE: u64 = 1 << THREAD_BITS;
const STACK_BITS: u32 = 26;

#[derive(Clone, Copy)]
pub struct Metadata {
    /// As asked for.
    pub size: u64,
    thread: u16,
    pub stack: StackId,
    /// The number of the allocation, in as many bits as are left.
    serial: u64,
}

impl Metadata {
    #[inline(always)]
    pub fn new(size: usize, stack: StackId, serial: u64) -> Self {
        Self { size: size as u64, thread: thread::number() as u16, stack, serial }
    }

    #[inline(always)]
    pub fn read([first, second]: MetadataPair) -> Option<Self> {
        let (first, second) = (first.get(), second.get());
        (first & LIVE != 0).then(|| Self {
            size: first >> (THREAD_BITS + 1),
            thread: first as u16,
            stack: StackId::from_bits(second as u32 % (1 << STACK_BITS)),
            serial: second >> STACK_BITS,
        })
    }

    /// Reads and erases it, as must be done before the block is freed or resized.
    #[inline(always)]
    pub fn take(block: Live) -> Option<Self> {
        let tally = block.metadata_pair()?;
        Self::read(tally).inspect(|_| tally[0].set(0))
    }

    #[inline(always)]
    pub fn attach(self, block: Live) {
        if let Some([first, second]) = block.metadata_pair() {
            first.set(self.size << (THREAD_BITS + 1) | LIVE | u64::from(self.thread));
            second.set(self.serial << STACK_BITS | u64::from(self.stack.bits()));
        }
    }

    #[inline(always)]
    pub fn was_on_this_thread(self) -> bool {
        self.thread == thread::number() as u16
    }

    /// How many blocks were allocated after this one, if the newest has the number `serial`.
    #[inline(always)]
    pub fn age(self, serial: u64) -> u64 {
        serial.wrapping_sub(self.serial) << STACK_BITS >> STACK_BITS
    }
}
