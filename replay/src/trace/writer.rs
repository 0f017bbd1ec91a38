//! Writes a trace as it happens, a whole chunk at a time.

use heapward_wire::trace::{ChunkHeader, ChunkKind, Coder, Event, MAGIC, VERSION};
use std::io::{self, Write};

/// LZ4 looks back no further than this, so longer chunks would only put more at risk.
const CHUNK: usize = 64 << 10;

pub struct Writer<W> {
    out: W,
    processes: u32,
    written: u64,
}

/// The events of one process that are not in the file yet.
pub struct Stream {
    process: u32,
    coder: Coder,
    pending: Vec<u8>,
}

impl Stream {
    /// The number that the next `Allocate` gives its block.
    pub fn next_block(&self) -> u64 {
        self.coder.next_block()
    }
}

impl<W: Write> Writer<W> {
    pub fn new(mut out: W) -> io::Result<Self> {
        let header = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
        out.write_all(&header)?;
        Ok(Self { out, processes: 0, written: header.len() as u64 })
    }

    pub fn add_process(&mut self, pid: u32, executable: &[u8]) -> io::Result<Stream> {
        let process = self.processes;
        self.processes += 1;
        self.chunk(ChunkKind::Process, process, &[&pid.to_le_bytes(), executable].concat())?;
        Ok(Stream { process, coder: Coder::default(), pending: Vec::new() })
    }

    #[inline(always)]
    pub fn push(&mut self, stream: &mut Stream, event: Event) -> io::Result<()> {
        stream.coder.encode(event, |byte| stream.pending.push(byte));
        if stream.pending.len() >= CHUNK { self.flush(stream) } else { Ok(()) }
    }

    pub fn flush(&mut self, stream: &mut Stream) -> io::Result<()> {
        if !stream.pending.is_empty() {
            self.chunk(ChunkKind::Events, stream.process, &stream.pending)?;
            stream.pending.clear();
        }
        Ok(())
    }

    pub fn warn(&mut self, text: &str) -> io::Result<()> {
        self.chunk(ChunkKind::Warning, 0, text.as_bytes())
    }

    /// Every stream must have been flushed. Returns the length of the file.
    pub fn finish(mut self) -> io::Result<u64> {
        self.chunk(ChunkKind::End, 0, &[])?;
        self.out.flush()?;
        Ok(self.written)
    }

    fn chunk(&mut self, kind: ChunkKind, process: u32, bytes: &[u8]) -> io::Result<()> {
        let stored = lz4_flex::block::compress(bytes);
        let (len, stored_len) = (bytes.len() as u32, stored.len() as u32);
        let mut header = ChunkHeader { checksum: 0, kind, process, len, stored_len };
        header.checksum = super::checksum(header, &stored);
        self.written += (ChunkHeader::LEN + stored.len()) as u64;
        self.out.write_all(&[&header.encode()[..], &stored].concat())
    }
}
