//! How much of a module was probed, and why not more.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Coverage {
    /// The ranges in its unwind tables.
    pub functions: u32,
    /// Those that may touch the heap, and run without probes.
    pub unprobed_functions: u32,
    /// Instructions that may touch the heap.
    pub accesses: u32,
    pub probed_accesses: u32,
    /// Code that no unwind table describes, or that could not be decoded.
    pub unknown_bytes: u32,
}

/// Why a module has no probes at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Obstacle {
    Damaged = 1,
    NoUnwindTables,
    TooLarge,
    ReadsOwnCode,
    Unreadable,
    TooLargeForOwn,
    NoCommand,
    RewriterFailed,
    Sandboxed,
    Debugger,
    ShadowStack,
    NoRoom,
    CodeIsLocked,
    LoadedUnseen,
}

impl Obstacle {
    /// Those that the rewriter can meet, and so an image can name.
    pub fn of_rewriter(number: u32) -> Option<Self> {
        let all = [Self::Damaged, Self::NoUnwindTables, Self::TooLarge, Self::ReadsOwnCode];
        all.into_iter().find(|&obstacle| obstacle as u32 == number)
    }

    pub fn reason(self) -> &'static str {
        match self {
            Self::Damaged => "its file is damaged, or is not ELF for x86-64",
            Self::NoUnwindTables => "it has no unwind tables (.eh_frame)",
            Self::TooLarge => "it is too large to be copied",
            Self::ReadsOwnCode => "it asks where its own code ends, as a checksum of it would",
            Self::Unreadable => "its file cannot be read",
            Self::TooLargeForOwn => "it has over 64 MiB of code; probes=all takes it",
            Self::NoCommand => "the heapward command, which rewrites it, was not found",
            Self::RewriterFailed => "the heapward command could not be run to rewrite it",
            Self::Sandboxed => "the process is in a sandbox",
            Self::Debugger => "a debugger is attached, whose breakpoints must work",
            Self::ShadowStack => "the process has a shadow stack",
            Self::NoRoom => "there is no address space for a copy of its code",
            Self::CodeIsLocked => "the system forbids changing or adding code",
            Self::LoadedUnseen => "it was loaded without the usual start files",
        }
    }
}

/// What became of one module in one process. A later record about it replaces an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProbedModule<'a> {
    pub path: &'a [u8],
    pub outcome: Result<Coverage, Obstacle>,
}

impl ProbedModule<'_> {
    /// The start files bring some 300 bytes without unwind tables, which touch no heap.
    const USUAL_UNKNOWN_BYTES: u32 = 512;

    /// A sentence on what has no probes, if anything but single instructions has none.
    pub fn shortfall(&self) -> Option<impl core::fmt::Display> {
        let is_whole = |it: Coverage| it.unprobed_functions == 0 && it.unknown_bytes <= Self::USUAL_UNKNOWN_BYTES;
        (!self.outcome.is_ok_and(is_whole)).then_some(Shortfall(self))
    }
}

struct Shortfall<'a>(&'a ProbedModule<'a>);

impl core::fmt::Display for Shortfall<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter) -> core::fmt::Result {
        f.write_str("single loads and stores were not checked in ")?;
        if let Ok(Coverage { functions, unprobed_functions, unknown_bytes, .. }) = self.0.outcome {
            let has_unknown = unknown_bytes > ProbedModule::USUAL_UNKNOWN_BYTES;
            if unprobed_functions != 0 {
                let joint = if has_unknown { "and" } else { "of" };
                write!(f, "{unprobed_functions} of {} {joint} ", crate::text::Count(functions.into(), "function"))?;
            }
            if has_unknown {
                write!(f, "{unknown_bytes} bytes without unwind tables of ")?;
            }
        }
        self.0.path.utf8_chunks().try_for_each(|chunk| f.write_str(chunk.valid()))?;
        self.0.outcome.map_or_else(|obstacle| write!(f, ": {}", obstacle.reason()), |_| Ok(()))
    }
}
