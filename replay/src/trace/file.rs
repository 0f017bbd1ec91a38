//! Opens a trace, and finds the chunks of each process.

use crate::rep;
use anyhow::{Context, Result, bail, ensure};
use heapward_wire::trace::{ChunkHeader, ChunkKind, HEADER, MAGIC, VERSION};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

pub struct Trace {
    file: File,
    pub processes: Vec<Process>,
    /// What the trace lacks.
    pub warnings: Vec<String>,
    /// Whether the file goes on to the end of the recording.
    pub is_whole: bool,
}

pub struct Process {
    pub pid: u32,
    pub executable: String,
    pub(super) chunks: Vec<u64>,
}

impl Trace {
    /// Takes a recording or `.rep` text, whatever the file is called.
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = File::open(path)?;
        let mut start = Vec::new();
        (&mut file).take(MAGIC.len() as u64).read_to_end(&mut start)?;
        ensure!(!start.is_empty(), "the file is empty");
        if !MAGIC.starts_with(&start) {
            return Self::from_rep(start.chain(file));
        }
        if file.metadata()?.is_file() {
            return Self::from_recording(file);
        }
        // Each design reads the trace anew, which a pipe does not allow.
        let mut copy = scratch_file()?;
        io::copy(&mut start.chain(file), &mut copy).context("cannot copy it to a temporary file")?;
        Self::from_recording(copy)
    }

    pub fn from_rep(text: impl Read) -> Result<Self> {
        let file = scratch_file()?;
        rep::convert(text, &file)?;
        Self::from_recording(file)
    }

    pub fn from_recording(file: File) -> Result<Self> {
        let mut header = [0; HEADER];
        ensure!(read_at(&file, &mut header, 0)?, "the trace ends inside its header");
        let version = header.strip_prefix(&MAGIC).context("this is not a trace")?;
        let version = u32::from_le_bytes(version.try_into()?);
        ensure!(
            version == VERSION,
            "the trace has format version {version}, and this heapward reads version {VERSION}"
        );
        let mut trace = Self { file, processes: Vec::new(), warnings: Vec::new(), is_whole: false };
        trace.index()?;
        Ok(trace)
    }

    fn index(&mut self) -> Result<()> {
        let (mut at, mut bytes) = (HEADER as u64, Vec::new());
        while let Some(header) = self.read_chunk(at, &mut bytes)? {
            let next = at + ChunkHeader::LEN as u64 + u64::from(header.stored_len);
            match (header.kind, bytes.split_first_chunk()) {
                (ChunkKind::Process, Some((&pid, path))) if header.process as usize == self.processes.len() => {
                    let executable = String::from_utf8_lossy(path).into();
                    self.processes.push(Process { pid: u32::from_le_bytes(pid), executable, chunks: Vec::new() });
                }
                (ChunkKind::Process, _) => bail!(damage(at)),
                (ChunkKind::Events, _) => {
                    let process = self.processes.get_mut(header.process as usize);
                    process.with_context(|| damage(at))?.chunks.push(at);
                }
                (ChunkKind::Warning, _) => self.warnings.push(String::from_utf8_lossy(&bytes).into()),
                (ChunkKind::End, _) => {
                    ensure!(
                        !read_at(&self.file, &mut [0], next)?,
                        "the trace ends at byte {next}, but the file goes on"
                    );
                    self.is_whole = true;
                    return Ok(());
                }
            }
            at = next;
        }
        self.warnings.push(format!(
            "the trace was cut short, as by a kill or a full disk; it is replayed up to its last whole chunk, which ends at byte {at}"
        ));
        Ok(())
    }

    /// Leaves the chunk's contents in `bytes`. `None` if the file ends before the chunk does.
    pub(super) fn read_chunk(&self, at: u64, bytes: &mut Vec<u8>) -> Result<Option<ChunkHeader>> {
        let mut header = [0; ChunkHeader::LEN];
        if !read_at(&self.file, &mut header, at)? {
            return Ok(None);
        }
        let header = ChunkHeader::decode(&header).with_context(|| damage(at))?;
        let mut stored = vec![0; header.stored_len as usize];
        if !read_at(&self.file, &mut stored, at + ChunkHeader::LEN as u64)? {
            return Ok(None);
        }
        bytes.resize(header.len as usize, 0);
        let is_intact = super::checksum(header, &stored) == header.checksum
            && lz4_flex::block::decompress_into(&stored, bytes).is_ok_and(|len| len == bytes.len());
        ensure!(is_intact, damage(at));
        Ok(Some(header))
    }
}

pub(super) fn damage(at: u64) -> String {
    format!("the chunk at byte {at} is damaged; the first {at} bytes of the file can be replayed by themselves")
}

fn scratch_file() -> Result<File> {
    tempfile::tempfile().context("cannot make a temporary file; set TMPDIR to a better place")
}

/// Whether the file is long enough.
fn read_at(file: &File, bytes: &mut [u8], at: u64) -> io::Result<bool> {
    match file.read_exact_at(bytes, at) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
        result => result.map(|()| true),
    }
}
