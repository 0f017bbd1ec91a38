//! The events in a trace's chunks, and their bytes.

use super::LARGEST_BLOCK;
use crate::finding::Function;

/// A process numbers its blocks from 0, in the order of their allocation. Resizing keeps the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// An `align_log2` of 0 asks for no more than `malloc` gives.
    Allocate {
        function: Function,
        size: u64,
        align_log2: u8,
    },
    Release {
        function: Function,
        block: u64,
    },
    Resize {
        function: Function,
        block: u64,
        size: u64,
    },
    /// A request that returned null.
    Failed {
        function: Function,
        size: u64,
    },
    ReleaseNull {
        function: Function,
    },
    /// Of a block from before the process was forked.
    ReleaseInherited {
        function: Function,
    },
    /// The events that follow are this thread's. The first are thread 1's.
    Thread(u32),
}

// The high half of an event's first byte. The low half is the function.
const ALLOCATE: u8 = 0;
const ALLOCATE_ALIGNED: u8 = 1;
const RELEASE_NEAR: u8 = 2;
const RELEASE_RECENT: u8 = 3;
const RESIZE_NEAR: u8 = 4;
const RESIZE_RECENT: u8 = 5;
const FAILED: u8 = 6;
const RELEASE_NULL: u8 = 7;
const RELEASE_INHERITED: u8 = 8;
const THREAD: u8 = 9;

/// What the events of one process so far have established. A block is named by its distance from the
/// newest or from the one named last, so that temporaries and sweeps both take one byte.
#[derive(Clone, Copy, Default)]
pub struct Coder {
    blocks: u64,
    named: u64,
}

impl Coder {
    /// The number that the next block will get.
    pub fn next_block(&self) -> u64 {
        self.blocks
    }

    #[inline(always)]
    pub fn encode(&mut self, event: Event, mut put: impl FnMut(u8)) {
        let (kind, function, numbers) = match event {
            Event::Allocate { function, size, align_log2 } => {
                self.blocks += 1;
                match align_log2 {
                    0 => (ALLOCATE, function, [Some(size), None]),
                    _ => (ALLOCATE_ALIGNED, function, [Some(size), Some(align_log2.into())]),
                }
            }
            Event::Release { function, block } => {
                let (is_recent, distance) = self.name(block);
                (RELEASE_NEAR + u8::from(is_recent), function, [Some(distance), None])
            }
            Event::Resize { function, block, size } => {
                let (is_recent, distance) = self.name(block);
                (RESIZE_NEAR + u8::from(is_recent), function, [Some(distance), Some(size)])
            }
            Event::Failed { function, size } => (FAILED, function, [Some(size), None]),
            Event::ReleaseNull { function } => (RELEASE_NULL, function, [None, None]),
            Event::ReleaseInherited { function } => (RELEASE_INHERITED, function, [None, None]),
            Event::Thread(thread) => (THREAD, Function::Malloc, [Some(thread.into()), None]),
        };
        put(kind << 4 | function as u8);
        for mut number in numbers.into_iter().flatten() {
            while number >= 0x80 {
                put(number as u8 | 0x80);
                number >>= 7;
            }
            put(number as u8);
        }
    }

    /// Takes an event from the front of `bytes`, unless they hold none.
    #[inline(always)]
    pub fn decode(&mut self, bytes: &mut &[u8]) -> Option<Event> {
        let first = *bytes.split_off_first()?;
        let (kind, function) = (first >> 4, Function::ALL[usize::from(first & 15)]);
        let take_size = |bytes: &mut &[u8]| take_number(bytes).filter(|&size| size <= LARGEST_BLOCK);
        Some(match kind {
            ALLOCATE | ALLOCATE_ALIGNED => {
                let size = take_size(bytes)?;
                let align_log2 = if kind == ALLOCATE { 0 } else { take_number(bytes)? };
                self.blocks += 1;
                (align_log2 <= LARGEST_BLOCK.ilog2().into()).then_some(())?;
                Event::Allocate { function, size, align_log2: align_log2 as u8 }
            }
            RELEASE_NEAR | RELEASE_RECENT => {
                let block = self.named(kind == RELEASE_RECENT, take_number(bytes)?);
                Event::Release { function, block }
            }
            RESIZE_NEAR | RESIZE_RECENT => {
                let block = self.named(kind == RESIZE_RECENT, take_number(bytes)?);
                Event::Resize { function, block, size: take_size(bytes)? }
            }
            FAILED => Event::Failed { function, size: take_number(bytes)? },
            RELEASE_NULL => Event::ReleaseNull { function },
            RELEASE_INHERITED => Event::ReleaseInherited { function },
            THREAD => Event::Thread(take_number(bytes)?.try_into().ok()?),
            _ => return None,
        })
    }

    #[inline(always)]
    fn name(&mut self, block: u64) -> (bool, u64) {
        let step = block.wrapping_sub(core::mem::replace(&mut self.named, block)) as i64;
        let (near, recent) = ((step << 1 ^ step >> 63) as u64, self.blocks.wrapping_sub(block));
        (recent <= near, recent.min(near))
    }

    #[inline(always)]
    fn named(&mut self, is_recent: bool, distance: u64) -> u64 {
        self.named = if is_recent {
            self.blocks.wrapping_sub(distance)
        } else {
            self.named.wrapping_add(distance >> 1 ^ (distance & 1).wrapping_neg())
        };
        self.named
    }
}

/// Unsigned LEB128.
#[inline(always)]
fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use Function::{AlignedAlloc, Delete, Free, Malloc, Realloc};
    use std::vec::Vec;

    #[test]
    fn events_have_the_documented_bytes() {
        let allocate = |size| Event::Allocate { function: Malloc, size, align_log2: 0 };
        let cases: [(Event, &[u8]); 11] = [
            (allocate(24), &[0x00, 24]),
            (allocate(300), &[0x00, 0xac, 0x02]),
            (Event::Allocate { function: AlignedAlloc, size: 64, align_log2: 6 }, &[0x15, 64, 6]),
            (Event::Release { function: Free, block: 2 }, &[0x3d, 1]),
            (Event::Resize { function: Realloc, block: 1, size: 9 }, &[0x42, 1, 9]),
            (Event::Resize { function: Realloc, block: 1, size: 8 }, &[0x42, 0, 8]),
            (Event::Release { function: Delete, block: 0 }, &[0x2e, 1]),
            (Event::Failed { function: Malloc, size: 5 }, &[0x60, 5]),
            (Event::ReleaseNull { function: Free }, &[0x7d]),
            (Event::ReleaseInherited { function: Free }, &[0x8d]),
            (Event::Thread(2), &[0x90, 2]),
        ];
        let (mut encoder, mut decoder) = (Coder::default(), Coder::default());
        for (event, mut expected) in cases {
            let mut bytes = Vec::new();
            encoder.encode(event, |byte| bytes.push(byte));
            assert_eq!(bytes, expected, "{event:?}");
            assert_eq!(decoder.decode(&mut expected), Some(event));
            assert!(expected.is_empty());
        }
    }

    #[test]
    fn malformed_events_are_refused() {
        let too_large = [0x00, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01];
        for mut bytes in [&[0xf0][..], &[0x00], &[0x00, 0x80], &[0x10, 8, 64], &too_large] {
            assert_eq!(Coder::default().decode(&mut bytes), None);
        }
    }
}
