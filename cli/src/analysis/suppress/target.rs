//! The findings that an entry is about, whatever their stacks.

use super::names::{is_system_call, stem};
use crate::model::{Finding, Role, is_glibc};
use heapward_wire::describe::Kind::{self, *};
use heapward_wire::finding::LeakClass;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// A bit for each class.
    Leaks(u32),
    Free,
    /// A bad read or write of this many bytes.
    Access(u64),
    /// A branch or an address that depends on uninitialized memory.
    Uninitialized,
    SystemCall,
    Jump,
    /// One of Valgrind's kinds that is just one of ours.
    Counterpart(Kind),
    /// `Heapward:KIND`.
    Own(Kind),
    /// Errors, by where their block was allocated.
    Block,
}

impl Target {
    /// The blocks to which Valgrind may give one of these classes.
    pub fn leaks(classes: &[LeakClass]) -> Self {
        let also = classes.iter().filter_map(|class| match class {
            // It does not follow unaligned pointers, or those with a tag in their upper bits.
            LeakClass::Direct => Some(&LeakClass::Possible),
            // It doubts a pointer to the inside of a block.
            LeakClass::Possible => Some(&LeakClass::Reachable),
            _ => None,
        });
        Self::Leaks(classes.iter().chain(also).fold(0, |bits, &class| bits | 1 << class as u32))
    }

    /// The stack that its frames describe.
    pub fn role(self) -> Role {
        if matches!(self, Self::Leaks(_) | Self::Block) { Role::Allocated } else { Role::Detected }
    }

    pub fn is_valgrinds(self) -> bool {
        !matches!(self, Self::Own(_) | Self::Block)
    }

    pub fn covers(self, finding: &Finding) -> bool {
        let (kind, call) = (finding.kind, finding.calls.get(&Role::Detected).map(String::as_str));
        let module = finding.stack(Role::Detected).first().map(|frame| frame.module.as_deref());
        let is_access = matches!(
            kind,
            HeapOverflow | HeapUnderflow | UseAfterFree | BadPointer | StackBufferOverflow | StackUseAfterReturn
        );
        let is_in_system_call = call.is_some_and(|call| is_system_call(stem(call)));
        match self {
            Self::Leaks(bits) => finding.leak_class().is_some_and(|class| bits & 1 << class as u32 != 0),
            // A pointer that was read from freed or new memory gives the finding another kind.
            Self::Free => {
                let releases = call.is_some_and(|call| call.contains("delete") || ["free", "realloc"].contains(&call));
                matches!(kind, DoubleFree | InvalidFree | MismatchedFree)
                    || releases && finding.access.is_none() && matches!(kind, UseAfterFree | UninitializedUse)
            }
            // Valgrind splits wider accesses, and its versions of libc's functions have widths of their own.
            Self::Access(size) => {
                let is_programs =
                    call.is_none() && finding.damaged.is_none() && !module.flatten().is_some_and(is_glibc);
                let width = finding.access.map(|access| access.bytes).filter(|bytes| [1, 2, 4, 8].contains(bytes));
                is_access && width.filter(|_| is_programs).is_none_or(|width| width == size)
            }
            Self::Uninitialized => kind == UninitializedUse && !is_in_system_call,
            Self::SystemCall => is_in_system_call && (is_access || kind == UninitializedUse),
            Self::Jump => is_access && call.is_none() && (kind == BadPointer || module == Some(None)),
            Self::Counterpart(wanted) | Self::Own(wanted) => kind == wanted,
            Self::Block => kind != Leak,
        }
    }
}
