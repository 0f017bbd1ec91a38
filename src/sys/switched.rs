//! Exports that a table can redirect.

/// The result of a fast path. Returned in two registers.
#[repr(C)]
pub struct Attempt {
    /// 0 on failure.
    pub result: usize,
    /// Handed back for the slow path, so that the entry point need not save it.
    pub second_argument: usize,
}

/// Defines `$symbol`, which jumps to the address in `$table[$index]` unless that is 0. Otherwise it
/// runs `$fast: extern "C" fn(usize, usize, usize, Caller)` on its arguments. With `else`, `$fast`
/// takes only the first two and returns an [`Attempt`], and its failure leads to that `hooked!` stub.
macro_rules! switched {
    (fn $symbol:ident(): $table:ident[$index:expr] or $fast:path) => {
        switched!(@define $symbol, (), $table, $index, ["mov rcx, rsp; mov r8, rbp", "jmp {fast}"], fast = sym $fast);
    };
    (fn $symbol:ident() -> usize: $table:ident[$index:expr] or $fast:path, else $slow:path) => {
        switched!(@define $symbol, usize, $table, $index, [
            "mov rdx, rsp; mov rcx, rbp",
            "push rdi",
            ".cfi_def_cfa_offset 16",
            "call {fast}",
            "pop rdi",
            ".cfi_def_cfa_offset 8",
            "test rax, rax",
            "jz 3f",
            "ret",
            "3: mov rsi, rdx",
            "mov eax, {index}",
            "jmp {slow}"
        ], fast = sym $fast, slow = sym $slow);
    };
    (@define $symbol:ident, $result:ty, $table:ident, $index:expr, [$($line:literal),+], $($operand:tt)+) => {
        #[unsafe(naked)]
        extern "C" fn $symbol(_: usize, _: usize, _: usize) -> $result {
            core::arch::naked_asm!(
                ".cfi_startproc",
                "mov r11, [rip + {table} + 8 * {index}]",
                "test r11, r11",
                "jnz 2f",
                $($line,)+
                "2: mov eax, {index}",
                "jmp r11",
                ".cfi_endproc",
                table = sym $table,
                index = const $index,
                $($operand)+
            )
        }
    };
}
