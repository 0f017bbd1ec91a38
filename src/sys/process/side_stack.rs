//! Runs code on a stack of ours, when the program's may be nearly used up.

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
