//! Likely causes, offered only where the evidence points to one.

use super::Kind;
use super::phrase::is_negative;
use crate::finding::{Access, BlockInfo, Function, Place, Problem};
use crate::record::Entry;

const POINTER: usize = size_of::<usize>();
const TERMINATOR: &str = "is there no room for the string's terminator?";

impl Entry<'_> {
    pub fn hint(&self) -> Option<&'static str> {
        self.block.and_then(|block| self.hint_from_block(block)).or_else(|| self.hint_from_problem())
    }

    fn hint_from_block(&self, block: BlockInfo) -> Option<&'static str> {
        let overflows = self.kind() == Kind::HeapOverflow;
        let at_end = overflows && self.offset() == Some(block.size as i64);
        let was_moved = matches!(block.freed_by, Some(Function::Realloc | Function::ReallocArray));
        let releaser = block.allocated_by.releaser();
        Some(match self.problem {
            _ if was_moved && matches!(self.kind(), Kind::UseAfterFree | Kind::DoubleFree) => {
                "realloc released the old block; only the pointer that it returned is valid"
            }
            Problem::BadAccess { len, .. } if is_negative(len) => "did a subtraction wrap, or is it an error result?",
            Problem::Damage { len: 1, bytes: [0, ..], .. } if at_end => TERMINATOR,
            Problem::BadAccess { access, address, len, call: Some(call), .. }
                if at_end && ["str", "stp", "index", "printf"].iter().any(|part| call.contains(part)) =>
            {
                let end = address.wrapping_add(len).wrapping_sub(block.start);
                match access {
                    Access::Read => "does the string lack its terminator?",
                    _ if end.wrapping_sub(1) == block.size => TERMINATOR,
                    _ => return None,
                }
            }
            _ if overflows && block.size == 0 => "the block was allocated with a size of 0",
            Problem::BadAccess { access: Access::Write, len: 1, call: None, .. } if at_end => {
                "is the index one too high, or is there no room for the string's terminator?"
            }
            _ if overflows && block.size == POINTER && releaser == Function::Free => {
                "the block has the size of a pointer: was sizeof(p) meant to be sizeof(*p)?"
            }
            Problem::InvalidFree { by, place: Place::Block, .. } => match self.offset()? {
                8 | 16 if releaser == Function::DeleteArray && by != releaser => {
                    "the array came from new[], so release it with delete[]"
                }
                1.. => "was the pointer advanced? Only the block's first address can be freed",
                _ => return None,
            },
            Problem::MismatchedFree { .. } => match releaser {
                Function::Delete => "release it with delete",
                Function::DeleteArray => "release it with delete[]",
                _ => "release it with free",
            },
            Problem::WrongSize { by: Function::Delete, size } if size < block.size => {
                "is it deleted through a base class that has no virtual destructor?"
            }
            _ => return None,
        })
    }

    fn hint_from_problem(&self) -> Option<&'static str> {
        Some(match self.problem {
            Problem::InvalidFree { place: Place::ReadOnly, .. }
            | Problem::BadAccess { place: Place::ReadOnly, access: Access::Write, .. } => {
                "is it a string literal or a constant?"
            }
            Problem::InvalidFree { by: Function::PoolFree, .. } => return None,
            Problem::InvalidFree { place: Place::Mapped, .. } => "memory from mmap is released with munmap",
            Problem::BadAccess { place: Place::Null, address: 1.., .. } => {
                "is it a member of a null pointer, or a number passed where an address is expected?"
            }
            Problem::BadAccess { place: Place::StackOverflow { .. }, .. } => {
                "is there endless recursion, or a very large local array?"
            }
            Problem::PrintsOverInput { .. } => "format into another buffer, or append at the end of the string",
            Problem::WrongAlignment { claimed: None, .. } => "pass the same std::align_val_t to operator delete",
            Problem::Overlap { call, .. } if call.contains("mem") => "memmove allows overlap",
            Problem::Damage { .. } => {
                "the write itself came earlier; mode=guard with guard_align=1 or guard_side=before can stop at it"
            }
            _ => return None,
        })
    }
}
