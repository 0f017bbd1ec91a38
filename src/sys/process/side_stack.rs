//! Runs code on a stack of ours, when the program's may be nearly used up.

use super::super::signal::{self, SignalSet};
use super::super::{lock, memory, private};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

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

/// A stack that is kept once many have been needed, as when one line errs a million times. Zero while it is
/// in use. It is private memory, so the leak scan does not see what is left on it.
static KEPT: AtomicUsize = AtomicUsize::new(0);

fn take_kept(len: usize) -> Option<usize> {
    const MANY: usize = 64;
    static NEEDED: AtomicUsize = AtomicUsize::new(0);
    match KEPT.swap(0, Acquire) {
        0 if !lock::held_by_this_thread() && NEEDED.fetch_add(1, Relaxed) == MANY => private::permanent(len),
        0 => None,
        stack => Some(stack),
    }
}

/// Runs `work` on a new stack, with all signals blocked. While we are off a signal stack, the kernel
/// would start another handler on top of our frame.
pub fn on_new_stack<T: Default>(mut work: impl FnMut() -> T) -> T {
    type Stack = SideStack<{ 128 << 10 }>;
    let (mask, mut result) = (signal::block(SignalSet::ALL), T::default());
    let kept = take_kept(size_of::<Stack>());
    match kept.or_else(|| memory::map(size_of::<Stack>())) {
        // SAFETY: the memory is ours alone, and several times what any work takes. Reports have their own.
        Some(stack) => unsafe {
            (*(stack as *mut Stack)).run(&mut || result = work());
            match kept {
                Some(_) => KEPT.store(stack, Release),
                None => memory::unmap(stack, size_of::<Stack>()),
            }
        },
        None => result = work(),
    }
    signal::set_mask(mask);
    result
}
