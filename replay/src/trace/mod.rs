//! Trace files. The byte format is in `heapward_wire::trace`.

mod cursor;
mod file;
mod survey;
mod writer;

pub use cursor::{Action, Cursor, Request};
pub use file::{Process, Trace};
pub use survey::{Survey, Totals};
pub use writer::{Stream, Writer};

use heapward_wire::trace::ChunkHeader;

fn checksum(header: ChunkHeader, stored: &[u8]) -> u32 {
    let mut sum = crc32fast::Hasher::new();
    sum.update(&header.encode()[ChunkHeader::CHECKED_FROM..]);
    sum.update(stored);
    sum.finalize()
}
