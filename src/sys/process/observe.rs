//! Entry points that look at a call and then leave it, untouched, to another function.

/// The integer arguments of a call, however many there are.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Arguments(*const usize);

impl Arguments {
    const IN_REGISTERS: usize = 6;

    /// # Safety
    /// The call must have that many arguments, and must not have returned.
    pub unsafe fn get(self, index: usize) -> usize {
        // The saved rax and the return address lie between the registers and the rest.
        let gap = if index < Self::IN_REGISTERS { 0 } else { 2 };
        // SAFETY: the caller's promise, and the layout that `export_observed` makes.
        unsafe { *self.0.add(index + gap) }
    }
}

/// Exports `$symbol`. It passes its [`Arguments`] to `$observer`, an `extern "C"` function, and then
/// jumps to the address that this returns. It takes no floating-point arguments.
macro_rules! export_observed {
    ($symbol:ident => $observer:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $symbol() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                ".irp register, rax, r9, r8, rcx, rdx, rsi, rdi",
                "push \\register",
                ".cfi_adjust_cfa_offset 8",
                ".endr",
                "mov rdi, rsp",
                "call {}",
                "mov r11, rax",
                ".irp register, rdi, rsi, rdx, rcx, r8, r9, rax",
                "pop \\register",
                ".cfi_adjust_cfa_offset -8",
                ".endr",
                "jmp r11",
                ".cfi_endproc",
                sym $observer,
            )
        }
    };
}

pub(crate) use export_observed;
