//! What a finding means, in the same words wherever it is printed.

mod hint;
mod phrase;
mod sentence;
#[cfg(test)]
mod tests;

use crate::finding::{Function, LeakClass, Moment, Place, Problem, Unchecked};
use crate::record::{Entry, PackedStack};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    DoubleFree,
    InvalidFree,
    MismatchedFree,
    HeapOverflow,
    HeapUnderflow,
    UseAfterFree,
    UninitializedUse,
    StackBufferOverflow,
    StackUseAfterReturn,
    BadPointer,
    Overlap,
    Leak,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::DoubleFree => "double-free",
            Self::InvalidFree => "invalid-free",
            Self::MismatchedFree => "mismatched-free",
            Self::HeapOverflow => "heap-overflow",
            Self::HeapUnderflow => "heap-underflow",
            Self::UseAfterFree => "use-after-free",
            Self::UninitializedUse => "uninitialized-use",
            Self::StackBufferOverflow => "stack-buffer-overflow",
            Self::StackUseAfterReturn => "stack-use-after-return",
            Self::BadPointer => "bad-pointer",
            Self::Overlap => "overlap",
            Self::Leak => "leak",
        }
    }
}

impl Function {
    pub fn name(self) -> &'static str {
        match self {
            Self::Malloc => "malloc",
            Self::Calloc => "calloc",
            Self::Realloc => "realloc",
            Self::ReallocArray => "reallocarray",
            Self::PosixMemalign => "posix_memalign",
            Self::AlignedAlloc => "aligned_alloc",
            Self::Memalign => "memalign",
            Self::Valloc => "valloc",
            Self::Pvalloc => "pvalloc",
            Self::New | Self::NewAligned => "operator new",
            Self::NewArray | Self::NewArrayAligned => "operator new[]",
            Self::Free => "free",
            Self::Delete => "operator delete",
            Self::DeleteArray => "operator delete[]",
            Self::PoolAlloc => "a pool",
            Self::PoolFree => "the pool",
        }
    }
}

impl Unchecked {
    pub fn reason(self) -> &'static str {
        match self {
            Self::OwnAllocator => "it has its own allocator",
            Self::Sanitizer => "it is built with a sanitizer, which has its own allocator",
            Self::NoProc => "no leak scan, because /proc could not be read",
            Self::NoMemory => "no leak scan, for lack of memory",
            Self::ThreadNotStopped => "no leak scan, because a thread would not stop",
            Self::InsideAllocator => "no leak scan, because a signal interrupted the allocator",
            Self::Unreadable => "no leak scan, because its memory could not be read",
            Self::Sandboxed => "no leak scan, because its seccomp filter forbids one",
            Self::NoPlan => "it could not read which blocks to fill",
        }
    }
}

impl Problem<'_> {
    /// Possible leaks and reachable blocks are listed, but are no finding.
    pub fn fails_the_run(&self) -> bool {
        !matches!(self, Self::Leak { class: LeakClass::Possible | LeakClass::Reachable, .. })
    }
}

/// What was done to a block, or to find the problem. Reports list the stacks in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Detected,
    Freed,
    Allocated,
    /// The allocation of the lost block that points to an indirect leak.
    HeldBy,
    /// The allocation that `heapward oom` made fail.
    Failed,
}

/// One of a finding's stacks, with what was done there.
pub struct Step<'a> {
    pub role: Role,
    /// The function of ours that the innermost frame called.
    pub call: Option<&'a str>,
    pub stack: PackedStack<'a>,
}

impl<'a> Entry<'a> {
    pub fn kind(&self) -> Kind {
        let is_freed = self.block.is_some_and(|block| block.freed_by.is_some());
        let beside_block = match self.offset() {
            Some(..0) => Kind::HeapUnderflow,
            _ => Kind::HeapOverflow,
        };
        match self.problem {
            Problem::InvalidFree { place, .. } | Problem::BadAccess { place, .. } => match place {
                Place::Uninitialized => Kind::UninitializedUse,
                Place::Poison => Kind::UseAfterFree,
                Place::DeadStack => Kind::StackUseAfterReturn,
                _ if matches!(self.problem, Problem::InvalidFree { .. }) => Kind::InvalidFree,
                Place::Block if is_freed => Kind::UseAfterFree,
                Place::Block => beside_block,
                Place::FreeHeap => Kind::UseAfterFree,
                _ => Kind::BadPointer,
            },
            Problem::Damage { moment, .. } if is_freed && !matches!(moment, Moment::Release(_)) => Kind::UseAfterFree,
            Problem::Damage { .. } | Problem::HeapCorrupted { .. } => beside_block,
            Problem::DoubleFree { .. } => Kind::DoubleFree,
            Problem::MismatchedFree { .. } | Problem::WrongSize { .. } | Problem::WrongAlignment { .. } => {
                Kind::MismatchedFree
            }
            Problem::StackOverrun { .. } | Problem::StackSmashed => Kind::StackBufferOverflow,
            Problem::Overlap { .. } | Problem::PrintsOverInput { .. } => Kind::Overlap,
            Problem::UninitializedOutput { .. } => Kind::UninitializedUse,
            Problem::Leak { .. } => Kind::Leak,
        }
    }

    /// The first byte that was misused, counted from the block's start.
    pub fn offset(&self) -> Option<i64> {
        let block = self.block?;
        let of = |address: usize| address.wrapping_sub(block.start) as i64;
        match self.problem {
            Problem::BadAccess { address, place: Place::Block, .. } => {
                let starts_inside = (0..block.size as i64).contains(&of(address));
                let runs_out = starts_inside && block.freed_by.is_none();
                Some(if runs_out { block.size as i64 } else { of(address) })
            }
            Problem::InvalidFree { address, place: Place::Block, .. }
            | Problem::HeapCorrupted { address }
            | Problem::Overlap { to: address, .. }
            | Problem::PrintsOverInput { to: address, .. } => Some(of(address)),
            Problem::Damage { offset, .. } => Some(offset as i64),
            Problem::UninitializedOutput { offset, .. } => Some(offset as i64),
            Problem::DoubleFree { .. }
            | Problem::MismatchedFree { .. }
            | Problem::WrongSize { .. }
            | Problem::WrongAlignment { .. } => Some(0),
            _ => None,
        }
    }

    /// The function of ours in which the problem came to light.
    pub fn call(&self) -> Option<&'a str> {
        match self.problem {
            Problem::DoubleFree { by, .. }
            | Problem::InvalidFree { by, .. }
            | Problem::MismatchedFree { by }
            | Problem::WrongSize { by, .. }
            | Problem::WrongAlignment { by, .. }
            | Problem::Damage { moment: Moment::Release(by), .. } => Some(by.name()),
            Problem::BadAccess { call, .. } => call,
            Problem::StackOverrun { call, .. }
            | Problem::Overlap { call, .. }
            | Problem::PrintsOverInput { call, .. }
            | Problem::UninitializedOutput { call, .. } => Some(call),
            _ => None,
        }
    }

    /// The stacks, the latest first.
    pub fn steps(&self) -> impl Iterator<Item = Step<'a>> {
        let freed_by = self.block.and_then(|block| block.freed_by);
        let allocated_by = self.block.map(|block| block.allocated_by);
        let steps = [
            (Role::Detected, self.call(), self.detected),
            (Role::Freed, freed_by.map(Function::name), self.freed),
            (Role::Allocated, allocated_by.map(Function::name), self.allocated),
            (Role::HeldBy, None, self.held_by),
        ];
        steps.into_iter().filter_map(|(role, call, stack)| {
            let stack = stack.filter(|stack| !stack.packed.is_empty())?;
            // A pool's functions are the program's, and have frames of their own.
            let call = call.filter(|&call| call != Function::PoolAlloc.name() && call != Function::PoolFree.name());
            Some(Step { role, call, stack })
        })
    }
}
