//! Entry points that ask Rust code what to do, and then do it with no Rust frame on the stack.
//! Exceptions and `longjmp` pass through them, and a function that they jump to sees the program
//! as its caller.

/// The intercepted call. Changes to the arguments are passed on.
#[repr(C)]
pub struct Call {
    pub arguments: [usize; 3],
    /// The index that `export_switched!` gave the entry point.
    pub index: usize,
}

/// The result of a fast path. Returned in two registers.
#[repr(C)]
pub struct Attempt {
    /// 0 on failure.
    pub result: usize,
    /// Handed back for the detour, so that the entry point need not save it.
    pub second_argument: usize,
}

/// What a detour does next. Returned in two registers.
#[repr(C)]
pub struct Then {
    value: usize,
    kind: usize,
}

impl Then {
    pub const fn give(result: usize) -> Self {
        Self { value: result, kind: 0 }
    }

    pub const fn jump(function: usize) -> Self {
        Self { value: function, kind: 1 }
    }

    /// Calls a function that takes nothing, and then asks again.
    pub const fn retry_after(function: usize) -> Self {
        Self { value: function, kind: 2 }
    }
}

/// Defines `$name`, a function of up to three integer arguments, which does what
/// `$decide: extern "C" fn(&mut Call, Caller) -> Then` says.
macro_rules! detour {
    ($(#[$attribute:meta])* $vis:vis $name:ident => $decide:path) => {
        $(#[$attribute])*
        #[unsafe(naked)]
        $vis unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                "sub rsp, 40",
                ".cfi_def_cfa_offset 48",
                "mov [rsp], rdi; mov [rsp + 8], rsi; mov [rsp + 16], rdx; mov [rsp + 24], rax",
                "jmp 3f",
                "2: call rax",
                "3: mov rdi, rsp; lea rsi, [rsp + 40]; mov rdx, rbp",
                "call {}",
                "cmp edx, 1",
                "ja 2b",
                "mov rdi, [rsp]; mov rsi, [rsp + 8]; mov rdx, [rsp + 16]",
                "lea rsp, [rsp + 40]",
                ".cfi_def_cfa_offset 8",
                "je 4f",
                "ret",
                "4: jmp rax",
                ".cfi_endproc",
                sym $decide,
            )
        }
    };
}

/// Exports `$symbol`, which jumps to the address in `$table[$index]` unless that is 0. Otherwise it
/// runs `$fast: extern "C" fn(usize, usize, Caller)` on its first two arguments. With `else`,
/// `$fast` returns an [`Attempt`], and its failure leads to that detour.
macro_rules! export_switched {
    ($symbol:ident: $table:ident[$index:expr] or $fast:path) => {
        export_switched!(@define $symbol, $table, $index, ["jmp {fast}"], fast = sym $fast);
    };
    ($symbol:ident: $table:ident[$index:expr] or $fast:path, else $detour:path) => {
        export_switched!(@define $symbol, $table, $index, [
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
            "jmp {detour}"
        ], fast = sym $fast, detour = sym $detour);
    };
    (@define $symbol:ident, $table:ident, $index:expr, [$($line:literal),+], $($operand:tt)+) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $symbol() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                "mov r11, [rip + {table} + 8 * {index}]",
                "test r11, r11",
                "jnz 2f",
                "mov rdx, rsp; mov rcx, rbp",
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
