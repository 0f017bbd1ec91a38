//! Exports that jump through a word, and the general entry to which they go while that word is zero.
//!
//! The general entry saves every argument register and asks Rust what to do. If the answer is to
//! go on to another function, it restores them and jumps, so that no frame of ours is left and
//! variadic arguments arrive as they came.

use core::mem::MaybeUninit;

/// The argument registers, laid out as the register save area of a `va_list`.
#[repr(C)]
pub struct Registers {
    pub integers: [usize; 6],
    vectors: MaybeUninit<[u128; 8]>,
}

const _: () = assert!(size_of::<Registers>() == 176);

impl Registers {
    /// For a function that takes no floating-point arguments.
    pub fn new(integers: [usize; 6]) -> Self {
        Self { integers, vectors: MaybeUninit::uninit() }
    }
}

/// How the general entry ends: with a jump to `target`, or if that is zero by returning `result`.
#[repr(C)]
pub struct Exit {
    pub result: usize,
    pub target: usize,
}

/// Defines the general entry `$name`, which calls
/// `extern "C" fn $dispatch(&mut Registers, &Hook, Caller, Detail) -> Exit` with the hook from `r11`
/// and the detail from `r10`.
macro_rules! general_entry {
    ($vis:vis $name:ident => $dispatch:path) => {
        #[unsafe(naked)]
        $vis unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                "sub rsp, 184",
                ".cfi_adjust_cfa_offset 184",
                "mov [rsp], rdi; mov [rsp + 8], rsi; mov [rsp + 16], rdx",
                "mov [rsp + 24], rcx; mov [rsp + 32], r8; mov [rsp + 40], r9",
                ".irp n, 0,1,2,3,4,5,6,7; movups [rsp + 48 + 16 * \\n], xmm\\n; .endr",
                // A variadic call says in `al` how many vector registers it uses.
                "mov [rsp + 176], rax",
                "mov rdi, rsp; mov rsi, r11; lea rdx, [rsp + 184]; mov rcx, rbp; mov r8, r10",
                "call {dispatch}",
                "mov r11, rdx",
                "mov rdi, [rsp]; mov rsi, [rsp + 8]; mov rdx, [rsp + 16]",
                "mov rcx, [rsp + 24]; mov r8, [rsp + 32]; mov r9, [rsp + 40]",
                ".irp n, 0,1,2,3,4,5,6,7; movups xmm\\n, [rsp + 48 + 16 * \\n]; .endr",
                "mov r10, [rsp + 176]",
                "add rsp, 184",
                ".cfi_adjust_cfa_offset -184",
                "test r11, r11",
                "jz 2f",
                "mov rax, r10",
                "jmp r11",
                "2: ret",
                ".cfi_endproc",
                dispatch = sym $dispatch,
            )
        }
    };
}

/// Defines a function that is only these instructions, and has no frame.
macro_rules! stub {
    ($(#[$attribute:meta])* $name:ident: $code:literal $(, $operand:path)*) => {
        $(#[$attribute])*
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(".cfi_startproc", $code, ".cfi_endproc" $(, sym $operand)*)
        }
    };
}

/// Exports `$symbol` as a jump through the first word of the static `$hook`, or if that is zero to
/// `$general`, which takes the hook and the function `$detail` to the general entry `$entry`. None of
/// it needs a relocation. Within one cache line, the export is as quick as a bare jump.
macro_rules! export_hook {
    ($symbol:ident $version:tt, $hook:path, $detail:path, $general:ident => $entry:path) => {
        $crate::sys::symbols::version::export!($symbol $version, $crate::sys::symbols::hook::stub {
            $symbol: ".balign 32; mov r11, [rip + {}]; test r11, r11; jz {}; jmp r11", $hook, $general
        });
        $crate::sys::symbols::hook::stub!(
            $general: "lea r11, [rip + {}]; lea r10, [rip + {}]; jmp {}", $hook, $detail, $entry
        );
    };
}

/// Defines `$name` as a jump to `$target`, which takes three integer arguments and a `Caller`. With
/// `fortified`, a call whose third argument exceeds its fourth goes to `$general` instead.
macro_rules! short_entry {
    ($name:ident => $target:path, $general:path) => {
        $crate::sys::symbols::hook::stub!($name: "mov rcx, rsp; mov r8, rbp; jmp {}", $target);
    };
    (fortified $name:ident => $target:path, $general:path) => {
        $crate::sys::symbols::hook::stub!(
            $name: "cmp rdx, rcx; ja {}; mov rcx, rsp; mov r8, rbp; jmp {}", $general, $target
        );
    };
}

pub(crate) use {export_hook, general_entry, short_entry, stub};
