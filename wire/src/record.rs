//! The records that the library writes and the command reads.
//!
//! A stream is a [`HEADER`] and then frames, each at a multiple of 8 bytes: the length of its
//! payload (`u32`), the writer's process id (`u32`), how often it happened (`u64`), and a [`Record`]
//! in postcard's encoding. A length of zero ends the stream. A count of zero marks a frame whose
//! writer did not live to finish it.

use crate::finding::{BlockInfo, Problem, ScanSummary, Unchecked};
use crate::image::Image;
use crate::probes::coverage::ProbedModule;
use crate::rerun::Visit;
use serde::{Deserialize, Serialize};

/// The digits are the version: raise it when any type that is reachable from [`Record`] changes.
pub const MAGIC: [u8; 8] = *b"heapwd04";
/// The magic, then a `u64` that counts the records for which there was no room.
pub const HEADER: usize = 16;
pub const FRAME_HEADER: usize = 16;
pub const LONGEST_PAYLOAD: usize = 1 << 20;
pub const LONGEST_STREAM: usize = 512 << 20;

/// The hidden subcommand that turns a stream on its stdin into text on its stdout.
pub const RENDER_COMMAND: &core::ffi::CStr = c"render-records";
/// Its exit status when it has printed findings, and when all of them were suppressed.
pub const RENDERED: u8 = 40;
pub const NOTHING_TO_RENDER: u8 = 41;

pub const fn frame_len(payload: usize) -> usize {
    FRAME_HEADER + payload.next_multiple_of(8)
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "there is no allocator to box with")]
pub enum Record<'a> {
    #[serde(borrow)]
    Start(Start<'a>),
    /// Comes before the first record that names its key.
    Module(Module<'a>),
    Finding(Entry<'a>),
    Notice(&'a str),
    ScanDone(ScanSummary),
    NotChecked(Unchecked),
    Launch(Launch<'a>),
    /// The program's own suppressions, in LeakSanitizer's syntax.
    Suppressions(&'a [u8]),
    /// Calls of `malloc` go first to this library, or to the executable if it is empty.
    MallocOwner(&'a [u8]),
    Visit(Visit<'a>),
    /// The process is about to die of an error that it has recorded.
    Fatal,
    Probes(ProbedModule<'a>),
    /// One that is open at exit.
    Descriptor(Descriptor<'a>),
    /// Follows those: how many are open, listed or not, and how many of them are 0, 1 and 2.
    DescriptorsDone {
        open: u32,
        standard: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Descriptor<'a> {
    pub number: u32,
    /// As `/proc` names it, or empty.
    pub target: &'a [u8],
    /// A socket's own `sockaddr` and its peer's. Each is empty if there is none.
    pub addresses: [&'a [u8]; 2],
    pub inherited: bool,
    /// The function that opened it and who called that, if it is known.
    pub opened: Option<(&'a str, PackedStack<'a>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Start<'a> {
    /// Nanoseconds on the monotonic clock.
    pub time: u64,
    pub executable: &'a [u8],
    /// The arguments, each ended by a zero byte. A long command line is cut short.
    pub arguments: &'a [u8],
    /// Whether this is a copy made by `fork`, and not a new program.
    pub forked: bool,
    /// Whether a leak scan is due at exit.
    pub scans: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Module<'a> {
    pub key: u32,
    pub path: &'a [u8],
    /// Empty if it has none.
    pub build_id: &'a [u8],
    /// Taken only where there is no build id, and only if the file that was loaded could be found.
    pub stamp: Option<FileStamp>,
}

impl Module<'_> {
    /// Whether a file with these contents and this stamp is known to describe the code that ran.
    pub fn is_described_by(&self, image: &Image, stamp: FileStamp) -> bool {
        match self.build_id {
            [] => self.stamp == Some(stamp),
            build_id => image.build_id() == Some(build_id),
        }
    }
}

/// Changes when a file is replaced or written to, but not when it is renamed or removed. Comparing
/// the loaded code would not do: an edit can move every line and leave the code as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FileStamp {
    pub inode: u64,
    pub size: u64,
    /// Seconds and nanoseconds.
    pub modified: (i64, i64),
}

/// A call of `exec` or `posix_spawn` that is about to be made, and may fail.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Launch<'a> {
    pub path: &'a [u8],
    pub directory: &'a [u8],
    /// `PATH`, if the call searches it.
    pub search: Option<&'a [u8]>,
    /// Whether the new program takes the caller's place.
    pub replaces: bool,
    /// Whether the new environment still has the library and the place for its records.
    pub keeps_environment: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry<'a> {
    #[serde(borrow)]
    pub problem: Problem<'a>,
    pub block: Option<BlockInfo>,
    pub detected: Option<PackedStack<'a>>,
    pub allocated: Option<PackedStack<'a>>,
    pub freed: Option<PackedStack<'a>>,
    pub held_by: Option<PackedStack<'a>>,
    /// The address that was misused, if it lies in a module.
    pub variable: Option<Location>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PackedStack<'a> {
    /// 0 if it is not known.
    pub thread: u32,
    /// Return addresses, innermost first, each from [`Location::pack`].
    pub packed: &'a [u8],
}

impl PackedStack<'_> {
    pub fn locations(self) -> impl Iterator<Item = Location> {
        self.packed.as_chunks().0.iter().map(Location::unpack)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Location {
    /// The key of a [`Module`], or 0.
    pub module: u32,
    /// The address as the module's file has it; without a module, as the process had it.
    pub offset: u64,
}

impl Location {
    pub const PACKED: usize = 12;

    pub fn pack(self) -> [u8; Self::PACKED] {
        let mut bytes = [0; Self::PACKED];
        bytes[..4].copy_from_slice(&self.module.to_le_bytes());
        bytes[4..].copy_from_slice(&self.offset.to_le_bytes());
        bytes
    }

    fn unpack(&[a, b, c, d, ref offset @ ..]: &[u8; Self::PACKED]) -> Self {
        Self { module: u32::from_le_bytes([a, b, c, d]), offset: u64::from_le_bytes(*offset) }
    }
}

impl<'a> Record<'a> {
    pub fn encoded_len(&self) -> Option<usize> {
        let len = postcard::serialize_with_flavor(self, postcard::ser_flavors::Size::default());
        len.ok().filter(|&len| len <= LONGEST_PAYLOAD)
    }

    /// Whether it fitted.
    pub fn encode(&self, payload: &mut [u8]) -> bool {
        postcard::to_slice(self, payload).is_ok()
    }

    pub fn decode(payload: &'a [u8]) -> Option<Self> {
        postcard::from_bytes(payload).ok()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FrameHeader {
    pub len: usize,
    pub pid: u32,
    pub count: u64,
}

impl FrameHeader {
    /// The first word of a frame. One atomic write of it claims the frame.
    pub fn claim(len: usize, pid: u32) -> u64 {
        len as u64 | u64::from(pid) << 32
    }

    pub fn claimed_len(claim: u64) -> usize {
        claim as u32 as usize
    }

    pub fn decode(bytes: &[u8; FRAME_HEADER]) -> Self {
        let words = u128::from_le_bytes(*bytes);
        Self { len: Self::claimed_len(words as u64), pid: (words >> 32) as u32, count: (words >> 64) as u64 }
    }
}

/// The records of a stream that is in memory, up to the first that is not whole.
pub fn records(stream: &[u8]) -> impl Iterator<Item = Record<'_>> + Clone {
    let mut at = HEADER;
    core::iter::from_fn(move || {
        let (header, rest) = stream.get(at..)?.split_first_chunk()?;
        let len = FrameHeader::decode(header).len;
        at += frame_len(len);
        Record::decode(rest.get(..len)?)
    })
}
