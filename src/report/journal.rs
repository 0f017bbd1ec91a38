//! A stream of records in a mapping that grows: a file that the command reads, or private memory.
//!
//! A child of `vfork` or of a raw `clone`, and one that cannot make a file of its own, writes to its
//! parent's. So frames are claimed atomically, and the cursor is only where the search starts.

use crate::sys::context::seccomp;
use crate::sys::memory::PAGE;
use crate::sys::process;
use crate::sys::process::files::{self, Owned, Path};
use crate::sys::process::growing::Growing;
use core::fmt::Write;
use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Relaxed, Release};
use heapward_wire::record::{FRAME_HEADER, FrameHeader, HEADER, LONGEST_STREAM, MAGIC, Module, Record, frame_len};
use syscalls::Sysno;

const FIRST_MAPPING: usize = 16 << 10;
const WORD: usize = size_of::<u64>();

/// Where a frame starts in its journal.
#[derive(Clone, Copy)]
pub struct Position(pub u32);

pub struct Journal {
    memory: Growing,
    cursor: usize,
    is_file: bool,
    /// The modules that were written last. One that drops out is just written again.
    modules: heapless::HistoryBuf<u32, 64>,
}

impl Journal {
    pub fn in_memory() -> Option<Self> {
        Self::begin(Growing::in_memory(FIRST_MAPPING, LONGEST_STREAM)?, false)
    }

    pub fn in_directory(directory: &str) -> Option<Self> {
        if seccomp::forbids_scan() || seccomp::punishes(Sysno::ftruncate) {
            return None;
        }
        // `exec` keeps the process id, and ids are reused.
        let mut path = Path::new();
        write!(path, "{directory}/{}-{}", process::id(), process::now()).ok()?;
        let flags = libc::O_RDWR | libc::O_CREAT | libc::O_EXCL;
        let file = Owned::open(path.c_str(), flags, 0o600).ok()?;
        file.mark_in_use();
        Self::begin(Growing::of_file(&file, FIRST_MAPPING, LONGEST_STREAM)?, true)
    }

    fn begin(memory: Growing, is_file: bool) -> Option<Self> {
        let mut journal = Self { memory, cursor: HEADER, is_file, modules: heapless::HistoryBuf::new() };
        journal.word(0)?.store(u64::from_le_bytes(MAGIC), Relaxed);
        Some(journal)
    }

    pub fn is_file(&self) -> bool {
        self.is_file
    }

    pub fn mapping(&self) -> Range<usize> {
        self.memory.range()
    }

    /// What has been written to a journal in memory.
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: everything before the cursor is mapped.
        unsafe { core::slice::from_raw_parts(self.memory.start() as *const u8, self.cursor) }
    }

    /// A record that does not fit is counted, so that the command can say so.
    pub fn append(&mut self, record: &Record) -> Option<Position> {
        let frame = self.try_append(record);
        if frame.is_none() {
            self.count_dropped();
        }
        frame
    }

    pub fn add_module(&mut self, module: Module) {
        if !self.modules.contains(&module.key) && self.append(&Record::Module(module)).is_some() {
            self.modules.write(module.key);
        }
    }

    pub fn count_again(&mut self, frame: Position) {
        if let Some(count) = self.word(frame.0 as usize + WORD) {
            count.fetch_add(1, Relaxed);
        }
    }

    pub fn count_dropped(&mut self) {
        if let Some(dropped) = self.word(MAGIC.len()) {
            dropped.fetch_add(1, Relaxed);
        }
    }

    fn try_append(&mut self, record: &Record) -> Option<Position> {
        let len = record.encoded_len()?;
        let claim = FrameHeader::claim(len, process::id());
        let at = loop {
            let at = self.cursor;
            self.reach(at..at + frame_len(len))?;
            match self.reached_word(at).compare_exchange(0, claim, Relaxed, Relaxed) {
                Ok(_) => break at,
                Err(other) => self.cursor += frame_len(FrameHeader::claimed_len(other)),
            }
        };
        self.cursor += frame_len(len);
        let payload = (self.memory.start() + at + FRAME_HEADER) as *mut u8;
        // SAFETY: the frame is mapped, and the claim made it ours.
        let is_whole = record.encode(unsafe { core::slice::from_raw_parts_mut(payload, len) });
        self.reached_word(at + WORD).store(is_whole.into(), Release);
        is_whole.then_some(Position(at as u32))
    }

    /// Makes `range`, which starts at a word, safe to write.
    fn reach(&mut self, range: Range<usize>) -> Option<()> {
        self.memory.extend_to(range.end)?;
        let mut pages = (range.start & !(PAGE - 1)..range.end).step_by(PAGE);
        (!self.is_file || pages.all(|page| files::can_store(self.memory.start() + page))).then_some(())
    }

    fn word(&mut self, at: usize) -> Option<&AtomicU64> {
        self.reach(at..at + WORD)?;
        Some(self.reached_word(at))
    }

    fn reached_word(&self, at: usize) -> &AtomicU64 {
        // SAFETY: callers have reached it, and every offset is a multiple of the word size.
        unsafe { AtomicU64::from_ptr((self.memory.start() + at) as *mut u64) }
    }
}
