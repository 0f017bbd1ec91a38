//! Trace files. The byte format is in `heapward_wire::trace`.

mod cursor;
mod file;
mod workload;
mod writer;

pub use cursor::{Action, Cursor, Request};
pub use file::{Process, Trace};
pub use workload::{Totals, Workload};
pub use writer::{Stream, Writer};

use heapward_wire::trace::ChunkHeader;

fn checksum(header: ChunkHeader, stored: &[u8]) -> u32 {
    let mut sum = crc32fast::Hasher::new();
    sum.update(&header.encode()[ChunkHeader::CHECKED_FROM..]);
    sum.update(stored);
    sum.finalize()
}
