//! Where a signal handler returns to.

/// Defines `$name`, which calls `$stub` if there is one, and then returns from the signal. Its call
/// frame information points into the `ucontext_t` at the stack pointer, so that debuggers and
/// exceptions get through. The `nop` is for unwinders that look up the byte before a return address.
macro_rules! restorer {
    ($name:ident $(after $stub:ident)?) => {
        unsafe extern "C" {
            fn $name();
        }
        core::arch::global_asm!(
            ".macro heapward_saved register, slot",
            // DW_CFA_expression, with DW_OP_breg7 and a two-byte offset into `gregs`.
            ".cfi_escape 0x10, \\register, 3, 0x77, ((40 + 8 * \\slot) & 0x7f) | 0x80, (40 + 8 * \\slot) >> 7",
            ".endm",
            concat!(".pushsection .text.", stringify!($name), ",\"ax\",@progbits"),
            concat!(".globl ", stringify!($name)),
            concat!(".hidden ", stringify!($name)),
            ".cfi_startproc simple",
            ".cfi_signal_frame",
            // DW_CFA_def_cfa_expression: the word at rsp + 160.
            ".cfi_escape 0x0f, 4, 0x77, 0xa0, 0x01, 0x06",
            ".irp register, 8, 9, 10, 11, 12, 13, 14, 15",
            "heapward_saved \\register, (\\register-8)",
            ".endr",
            "heapward_saved 5, 8",
            "heapward_saved 4, 9",
            "heapward_saved 6, 10",
            "heapward_saved 3, 11",
            "heapward_saved 1, 12",
            "heapward_saved 0, 13",
            "heapward_saved 2, 14",
            "heapward_saved 7, 15",
            "heapward_saved 16, 16",
            "nop",
            concat!(stringify!($name), ":"),
            $(concat!("call {} /* ", stringify!($stub), " */"),)?
            "mov rax, {sigreturn}",
            "syscall",
            ".cfi_endproc",
            ".popsection",
            ".purgem heapward_saved",
            $(sym $stub,)?
            sigreturn = const libc::SYS_rt_sigreturn,
        );
    };
}
pub(crate) use restorer;
