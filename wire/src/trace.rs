//! The format of a trace file, which docs/replay.md describes. Files outlive releases: a change
//! needs a new [`VERSION`], and the old ones must stay readable.

mod event;
pub mod ring;

pub use event::{Coder, Event};

pub const MAGIC: [u8; 12] = *b"\x89heapward\r\n\0";
pub const VERSION: u32 = 1;
/// The magic and the version.
pub const HEADER: usize = 16;
/// The most that a chunk holds before compression.
pub const LONGEST_CHUNK: usize = 1 << 20;
/// No request beyond the address space can have succeeded.
pub const LARGEST_BLOCK: u64 = 1 << 47;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChunkKind {
    /// Introduces the next process: its id as a `u32`, then its executable's path.
    Process = 1,
    Events,
    /// Text about something that the trace lacks.
    Warning,
    /// A file without it was cut short.
    End,
}

/// Five little-endian `u32`s, followed by `stored_len` bytes in LZ4's block format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkHeader {
    /// CRC-32 of the rest of the header and of the stored bytes.
    pub checksum: u32,
    pub kind: ChunkKind,
    pub process: u32,
    pub len: u32,
    pub stored_len: u32,
}

impl ChunkHeader {
    pub const LEN: usize = 20;
    /// Where the bytes that the checksum covers begin.
    pub const CHECKED_FROM: usize = 4;

    pub fn encode(self) -> [u8; Self::LEN] {
        let fields = [self.checksum, self.kind as u32, self.process, self.len, self.stored_len];
        core::array::from_fn(|at| fields[at / 4].to_le_bytes()[at % 4])
    }

    pub fn decode(bytes: &[u8; Self::LEN]) -> Option<Self> {
        use ChunkKind::{End, Events, Process, Warning};
        let [checksum, kind, process, len, stored_len] =
            core::array::from_fn(|field| u32::from_le_bytes(bytes.as_chunks().0[field]));
        let kind = [Process, Events, Warning, End].into_iter().find(|&known| known as u32 == kind)?;
        let is_sane = len as usize <= LONGEST_CHUNK && stored_len as usize <= 2 * LONGEST_CHUNK;
        is_sane.then_some(Self { checksum, kind, process, len, stored_len })
    }
}
