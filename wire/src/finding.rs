//! The facts of a finding, as the library records them.

use serde::{Deserialize, Serialize};

/// The entry point through which a block was allocated or freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[repr(u8)]
pub enum Function {
    Malloc,
    Calloc,
    Realloc,
    ReallocArray,
    PosixMemalign,
    AlignedAlloc,
    Memalign,
    Valloc,
    Pvalloc,
    New,
    NewArray,
    NewAligned,
    NewArrayAligned,
    Free,
    Delete,
    DeleteArray,
    /// The program's own, for a block in one of its pools. These two are not in [`Self::ALL`].
    PoolAlloc,
    PoolFree,
}

impl Function {
    /// Indexed by discriminant, so that a function fits in four bits.
    pub const ALL: [Self; 16] = [
        Self::Malloc,
        Self::Calloc,
        Self::Realloc,
        Self::ReallocArray,
        Self::PosixMemalign,
        Self::AlignedAlloc,
        Self::Memalign,
        Self::Valloc,
        Self::Pvalloc,
        Self::New,
        Self::NewArray,
        Self::NewAligned,
        Self::NewArrayAligned,
        Self::Free,
        Self::Delete,
        Self::DeleteArray,
    ];

    pub const fn is_aligned_new(self) -> bool {
        matches!(self, Self::NewAligned | Self::NewArrayAligned)
    }

    /// The function that is meant to release what `self` allocates, or to which `self` is equivalent.
    pub const fn releaser(self) -> Self {
        match self {
            Self::New | Self::NewAligned | Self::Delete => Self::Delete,
            Self::NewArray | Self::NewArrayAligned | Self::DeleteArray => Self::DeleteArray,
            Self::PoolAlloc | Self::PoolFree => Self::PoolFree,
            _ => Self::Free,
        }
    }
}

/// The heap block that a finding is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockInfo {
    pub start: usize,
    pub size: usize,
    pub allocated_by: Function,
    pub freed_by: Option<Function>,
}

/// What an address is, when no block explains it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Place {
    /// In or beside the finding's block.
    Block,
    /// Heap memory that holds no block now.
    FreeHeap,
    /// The first pages of the address space.
    Null,
    /// The stack of a thread, by its number; 0 if it is not known which.
    Stack {
        thread: u32,
    },
    /// A local variable of a function that has returned.
    DeadStack,
    /// Writable data of a module.
    Global,
    /// Constants or code of a module, or a mapping without write access.
    ReadOnly,
    /// Memory that the program mapped itself.
    Mapped,
    Unmapped,
    /// The pattern that fills new blocks.
    Uninitialized,
    /// The pattern that fills freed blocks.
    Poison,
    Unknown,
    /// Beyond the end of this thread's stack, which is used up.
    StackOverflow {
        thread: u32,
    },
    /// Memory that the program has said it will not touch.
    NoAccess,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Access {
    Read,
    Write,
    Execute,
    /// The processor does not say which, as for a non-canonical address.
    Unknown,
}

/// When damage that had been done earlier came to light.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Moment {
    /// The block was passed to this function.
    Release(Function),
    /// The block left the quarantine.
    Reuse,
    Exit,
    /// The whole heap was verified.
    Verify,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LeakClass {
    /// Nothing points to these blocks.
    Direct,
    /// Only their own cycle points to these blocks; each stands for one cycle.
    CycleHead,
    /// Only leaked blocks point to these.
    Indirect,
    /// Only tagged or unaligned words point to these.
    Possible,
    /// The program still points to these, and has not freed them.
    Reachable,
}

/// What went wrong. `call` names the libc function that did it, if one did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Problem<'a> {
    /// `fast` mode has no record of the block, so the address stands here too.
    DoubleFree {
        by: Function,
        address: usize,
    },
    InvalidFree {
        by: Function,
        address: usize,
        place: Place,
    },
    MismatchedFree {
        by: Function,
    },
    /// A sized delete or `free_sized` named another size than the block's.
    WrongSize {
        by: Function,
        size: usize,
    },
    /// `len` bytes of canary or poison changed, from `offset` on; `bytes` holds the first of them.
    Damage {
        offset: isize,
        len: usize,
        bytes: &'a [u8],
        moment: Moment,
    },
    /// An access to `len` bytes (0 if unknown) at `address`, stopped as it happened.
    BadAccess {
        access: Access,
        address: usize,
        len: usize,
        place: Place,
        call: Option<&'a str>,
    },
    /// `call` wrote `len` bytes to a stack buffer that is `room` bytes from its frame's end.
    StackOverrun {
        call: &'a str,
        address: usize,
        len: usize,
        room: usize,
    },
    /// A function found its stack protector changed.
    StackSmashed,
    Overlap {
        call: &'a str,
        to: usize,
        from: usize,
        len: usize,
    },
    /// `call` sent out `len` bytes, from `offset` in the block, that were never written.
    UninitializedOutput {
        call: &'a str,
        offset: usize,
        len: usize,
    },
    /// The allocator's own tags or links at `address` were overwritten.
    HeapCorrupted {
        address: usize,
    },
    Leak {
        class: LeakClass,
        bytes: u64,
        blocks: u64,
    },
    /// `new` and `delete` were told different alignments. `None` is for a form that takes none.
    WrongAlignment {
        by: Function,
        allocated: Option<usize>,
        claimed: Option<usize>,
    },
    /// `call` formats `len` bytes at `to`, over its format or one of its string arguments.
    PrintsOverInput {
        call: &'a str,
        to: usize,
        len: usize,
    },
}

/// Why a process, or its leak scan, has no verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Unchecked {
    /// The executable or an earlier preload defines `malloc`.
    OwnAllocator,
    /// It was started again without the library, so that its sanitizer could work.
    Sanitizer,
    /// `/proc` could not be read.
    NoProc,
    NoMemory,
    /// A running thread neither stopped nor blocked before the deadline.
    ThreadNotStopped,
    /// The scan was asked for by a signal handler that interrupted the allocator.
    InsideAllocator,
    /// The program's memory could not be read safely.
    Unreadable,
    /// The program installed a seccomp filter that would kill it for scanning.
    Sandboxed,
    /// The process could not read what `heapward uninit` wanted filled.
    NoPlan,
}

/// What caused a leak scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ScanCause {
    MainReturned,
    /// `exit` was called, so its callers may have dropped pointers that they would have freed.
    Exit,
    /// `_exit` or `quick_exit`.
    ImmediateExit,
    /// The program asked, through `heapward.h` or the LeakSanitizer interface.
    Program,
    /// `heapward scan`.
    Request,
}

/// Closes a leak scan that ran; its leaks were recorded just before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScanSummary {
    pub cause: ScanCause,
    pub reachable_bytes: u64,
    pub reachable_blocks: u64,
    /// Threads that did not answer, and were scanned from their stacks alone.
    pub silent_threads: u32,
}
