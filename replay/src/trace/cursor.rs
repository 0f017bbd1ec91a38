//! Turns the events of one process into requests, in memory proportional to its live blocks.

use super::file::{Process, Trace, damage};
use anyhow::{Context, Result};
use bytemuck::{CheckedBitPattern, NoUninit};
use foldhash::HashMap;
use heapward_wire::finding::Function;
use heapward_wire::trace::{Coder, Event};

#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(u16)]
pub enum Action {
    Allocate,
    AllocateZeroed,
    Resize,
    Release,
}

/// A call, with all that is needed to make it and to check it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, NoUninit, CheckedBitPattern)]
#[repr(C)]
pub struct Request {
    pub block: u64,
    /// 0 for a release.
    pub size: u64,
    /// 0 for a new block.
    pub old_size: u64,
    /// Unique among the live blocks, and less than their peak number: an index for tables.
    pub slot: u32,
    pub align_log2: u16,
    pub action: Action,
}

pub struct Cursor<'a> {
    trace: &'a Trace,
    chunks: std::slice::Iter<'a, u64>,
    chunk_start: u64,
    bytes: Vec<u8>,
    taken: usize,
    coder: Coder,
    /// The slot and the size of each live block.
    live: HashMap<u64, (u32, u64)>,
    free_slots: Vec<u32>,
}

impl<'a> Cursor<'a> {
    pub fn new(trace: &'a Trace, process: &'a Process) -> Self {
        Self {
            trace,
            chunks: process.chunks.iter(),
            chunk_start: 0,
            bytes: Vec::new(),
            taken: 0,
            coder: Coder::default(),
            live: HashMap::default(),
            free_slots: Vec::new(),
        }
    }

    /// The next event, and its request unless it leaves the heap as it is.
    #[inline]
    pub fn next_event(&mut self) -> Result<Option<(Event, Option<Request>)>> {
        while self.taken == self.bytes.len() {
            let Some(&at) = self.chunks.next() else {
                return Ok(None);
            };
            self.trace.read_chunk(at, &mut self.bytes)?.context("the trace shrank while it was being read")?;
            (self.chunk_start, self.taken) = (at, 0);
        }
        self.decode().with_context(|| damage(self.chunk_start)).map(Some)
    }

    #[inline]
    pub fn next_request(&mut self) -> Result<Option<Request>> {
        while let Some((_, request)) = self.next_event()? {
            if request.is_some() {
                return Ok(request);
            }
        }
        Ok(None)
    }

    pub fn live_blocks(&self) -> impl ExactSizeIterator<Item = u64> {
        self.live.keys().copied()
    }

    #[inline(always)]
    fn decode(&mut self) -> Option<(Event, Option<Request>)> {
        let (mut rest, new_block) = (&self.bytes[self.taken..], self.coder.next_block());
        let event = self.coder.decode(&mut rest)?;
        self.taken = self.bytes.len() - rest.len();
        let request = match event {
            Event::Allocate { function, size, align_log2 } => {
                let slot = self.free_slots.pop().or(self.live.len().try_into().ok())?;
                self.live.insert(new_block, (slot, size));
                let action = if function == Function::Calloc { Action::AllocateZeroed } else { Action::Allocate };
                Request { block: new_block, size, old_size: 0, slot, align_log2: align_log2.into(), action }
            }
            Event::Resize { block, size, .. } => {
                let (slot, known_size) = self.live.get_mut(&block)?;
                let old_size = std::mem::replace(known_size, size);
                Request { block, size, old_size, slot: *slot, align_log2: 0, action: Action::Resize }
            }
            Event::Release { block, .. } => {
                let (slot, old_size) = self.live.remove(&block)?;
                self.free_slots.push(slot);
                Request { block, size: 0, old_size, slot, align_log2: 0, action: Action::Release }
            }
            _ => return Some((event, None)),
        };
        Some((event, Some(request)))
    }
}
