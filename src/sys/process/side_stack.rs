//! Runs code on a stack of ours, when the program's may be nearly used up.

use core::arch::asm;

#[repr(C, align(16))]
pub struct SideStack<const BYTES: usize>([u8; BYTES]);

impl<const BYTES: usize> SideStack<BYTES> {
    pub const fn new() -> Self {
        Self([0; BYTES])
    }

    /// # Safety
    /// `work` must fit, with any signal handler that may interrupt it.
    pub unsafe fn run(&mut self, mut work: &mut dyn FnMut()) {
        extern "C" fn enter(work: &mut &mut dyn FnMut()) {
            work();
        }
        // SAFETY: the stack is aligned and ours alone, and the callee keeps r12.
        unsafe {
            asm!(
                "xchg r12, rsp",
                "call {enter}",
                "mov rsp, r12",
                enter = sym enter,
                inout("r12") self.0.as_mut_ptr_range().end => _,
                in("rdi") &raw mut work,
                clobber_abi("C"),
            );
        }
    }
}
