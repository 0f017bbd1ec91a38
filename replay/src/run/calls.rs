//! Makes one request of an allocator, bare or with its contents checked. Nothing here allocates, so
//! it can run beside the allocator that is being measured.

use crate::trace::{Action, Request};
use bytemuck::{CheckedBitPattern, NoUninit, Pod, Zeroable};
use std::ops::Range;

/// A block is written in full up to here, and then on each page.
const FULLY_WRITTEN: u64 = 4096;
const PAGE: usize = 4096;
const WORD: u64 = 8;

/// Addresses are 0 for failure. No size is 0.
pub trait Allocator {
    /// An `align` of 1 asks for nothing special.
    fn allocate(&mut self, size: u64, align: u64) -> u64;
    fn allocate_zeroed(&mut self, size: u64) -> u64;
    fn resize(&mut self, address: u64, old_size: u64, size: u64) -> u64;
    fn release(&mut self, address: u64);
    /// What the block takes from the heap, as far as that is known.
    fn block_size(&mut self, address: u64, size: u64) -> u64;
    /// The payload of a live block.
    fn payload(&mut self, address: u64, size: u64) -> &mut [u8];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u64)]
pub enum Fault {
    OutOfMemory = 1,
    ChangedWhileLive,
    LostInResize,
    NotZeroed,
}

/// Where a request left its block. All zeros after a release.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Placement {
    pub address: u64,
    pub block_size: u64,
}

/// `addresses` is indexed by slot.
#[inline(always)]
pub fn call(allocator: &mut impl Allocator, addresses: &mut [u64], request: &Request) -> Result<u64, Fault> {
    // What a request for nothing does is up to the allocator, so it is made as one for a byte.
    let (address, size) = (&mut addresses[request.slot as usize], request.size.max(1));
    *address = match request.action {
        Action::Allocate => allocator.allocate(size, 1 << request.align_log2),
        Action::AllocateZeroed => allocator.allocate_zeroed(size),
        Action::Resize => allocator.resize(*address, request.old_size, size),
        Action::Release => {
            allocator.release(*address);
            return Ok(0);
        }
    };
    if *address == 0 { Err(Fault::OutOfMemory) } else { Ok(*address) }
}

#[inline]
pub fn call_checked(
    allocator: &mut impl Allocator,
    addresses: &mut [u64],
    request: &Request,
) -> Result<Placement, Fault> {
    let &Request { block, size, old_size, slot, action, .. } = request;
    let pattern =
        |at: usize| (block << 24 ^ at as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    if old_size != 0 && !holds(allocator.payload(addresses[slot as usize], old_size), old_size, pattern) {
        return Err(Fault::ChangedWhileLive);
    }
    let address = call(allocator, addresses, request)?;
    if action == Action::Release {
        return Ok(Placement::default());
    }
    let payload = allocator.payload(address, size);
    match action {
        Action::Resize if !holds(payload, old_size, pattern) => return Err(Fault::LostInResize),
        Action::AllocateZeroed if !holds(payload, size, |_| 0) => return Err(Fault::NotZeroed),
        _ => {}
    }
    for span in spans(size) {
        let (words, rest) = payload[span.clone()].as_chunks_mut::<{ WORD as usize }>();
        let mut values = span.step_by(WORD as usize).map(|at| pattern(at).to_ne_bytes());
        words.iter_mut().zip(&mut values).for_each(|(word, value)| *word = value);
        rest.iter_mut().zip(values.flatten()).for_each(|(byte, value)| *byte = value);
    }
    Ok(Placement { address, block_size: allocator.block_size(address, size) })
}

/// The parts of a block that get a pattern. Each starts at a word, and together they touch every page.
#[inline(always)]
fn spans(size: u64) -> impl Iterator<Item = Range<usize>> {
    let tail = (size > FULLY_WRITTEN).then(|| (size - WORD) / WORD * WORD..size);
    let pages = (FULLY_WRITTEN..size).step_by(PAGE).map(move |at| at..size.min(at + WORD));
    let spans = std::iter::once(0..size.min(FULLY_WRITTEN)).chain(pages).chain(tail);
    spans.map(|span| span.start as usize..span.end as usize)
}

/// Whether what was written to a block of `written` bytes is there, as far as `payload` reaches.
#[inline(always)]
fn holds(payload: &[u8], written: u64, pattern: impl Fn(usize) -> u64) -> bool {
    spans(written).take_while(|span| span.start < payload.len()).all(|span| {
        let (words, rest) = payload[span.start..span.end.min(payload.len())].as_chunks::<{ WORD as usize }>();
        let mut values = span.step_by(WORD as usize).map(|at| pattern(at).to_ne_bytes());
        words.iter().zip(&mut values).all(|(word, value)| *word == value)
            && rest.iter().zip(values.flatten()).all(|(&byte, value)| byte == value)
    })
}
