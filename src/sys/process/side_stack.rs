//! Runs code on a stack of ours, when the program's may be nearly used up.

use super::super::memory;
use super::super::signal::{self, SignalSet};

#[repr(C, align(16))]
pub struct SideStack<const BYTES: usize>([u8; BYTES]);

type Work<'a> = &'a mut dyn FnMut();

/// Its unwind information leads a debugger back to the program's stack. It is marked as a signal
/// frame, the only kind whose caller gdb allows at a lower address.
#[unsafe(naked)]
unsafe extern "C" fn switch(work: &mut Work, top: *mut u8, enter: extern "C" fn(&mut Work)) {
    core::arch::naked_asm!(
        ".cfi_startproc",
        ".cfi_signal_frame",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        "mov rsp, rsi",
        "call rdx",
        "leave",
        ".cfi_def_cfa rsp, 8",
        ".cfi_restore rbp",
        "ret",
        ".cfi_endproc",
    )
}

impl<const BYTES: usize> SideStack<BYTES> {
    pub const fn new() -> Self {
        Self([0; BYTES])
    }

    /// # Safety
    /// `work` must fit, with any signal handler that may interrupt it.
    pub unsafe fn run(&mut self, mut work: Work) {
        extern "C" fn enter(work: &mut Work) {
            work();
        }
        // SAFETY: the stack is aligned and ours alone.
        unsafe { switch(&mut work, self.0.as_mut_ptr_range().end, enter) }
    }
}

/// Runs `work` on a new stack, with all signals blocked. While we are off a signal stack, the kernel
/// would start another handler on top of our frame.
pub fn on_new_stack<T: Default>(mut work: impl FnMut() -> T) -> T {
    type Stack = SideStack<{ 128 << 10 }>;
    let (mask, mut result) = (signal::block(SignalSet::ALL), T::default());
    match memory::map(size_of::<Stack>()) {
        // SAFETY: the mapping is new, and several times what any work takes. Reports have their own.
        Some(stack) => unsafe {
            (*(stack as *mut Stack)).run(&mut || result = work());
            memory::unmap(stack, size_of::<Stack>());
        },
        None => result = work(),
    }
    signal::set_mask(mask);
    result
}
