//! The x86-64 `va_list`.

use super::hook::Registers;
use crate::sys::entry::Caller;

const WORD: u32 = 8;
const VECTOR: u32 = 16;
const INTEGERS_END: u32 = 6 * WORD;
const VECTORS_END: u32 = INTEGERS_END + 8 * VECTOR;

/// Copying one is `va_copy`. C functions take it by address.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct VaList {
    integer_offset: u32,
    vector_offset: u32,
    on_stack: usize,
    saved: usize,
}

impl VaList {
    /// `va_start`, in a function with `named` integer arguments.
    pub fn start(registers: &mut Registers, named: usize, caller: Caller) -> Self {
        Self {
            integer_offset: named as u32 * WORD,
            vector_offset: INTEGERS_END,
            on_stack: caller.stack_pointer(),
            saved: &raw mut *registers as usize,
        }
    }

    /// Passes an integer or a pointer, and says where it is kept.
    pub fn next_word(&mut self) -> *mut usize {
        if self.integer_offset < INTEGERS_END {
            self.integer_offset += WORD;
            (self.saved + (self.integer_offset - WORD) as usize) as *mut usize
        } else {
            self.on_stack += WORD as usize;
            (self.on_stack - WORD as usize) as *mut usize
        }
    }

    pub fn skip_double(&mut self) {
        if self.vector_offset < VECTORS_END {
            self.vector_offset += VECTOR;
        } else {
            self.on_stack += WORD as usize;
        }
    }

    pub fn skip_long_double(&mut self) {
        self.on_stack = self.on_stack.next_multiple_of(VECTOR as usize) + VECTOR as usize;
    }
}
