//! Stubs that show a call to a hook, and then do what it says with no Rust frame on the stack.
//! Exceptions and `longjmp` pass through them, and a function that they jump to sees the program
//! as its caller.

use crate::sys::entry::Caller;

/// The registers of a call, as its stub pushed them. Changes to the arguments are passed on.
#[repr(C)]
pub struct Call {
    pub arguments: [usize; 6],
    /// `rax`: the index that `switched!` gave the entry point, if the call came through one.
    pub index: usize,
    /// The caller's `rbp`, `rbx` and `r12` to `r15`.
    pub preserved: [usize; 6],
    pub return_address: usize,
}

/// What a stub does after its hook. Returned in two registers.
#[repr(C)]
pub struct Continuation(usize, Step);

#[repr(usize)]
enum Step {
    Return = 0,
    Jump = 1,
    CallAndAskAgain = 2,
}

impl Continuation {
    pub const RETURN: Self = Self::answer(0);

    pub const fn answer(result: usize) -> Self {
        Self(result, Step::Return)
    }

    /// # Safety
    /// `function` must accept the call's arguments.
    pub unsafe fn to(function: usize) -> Self {
        Self(function, Step::Jump)
    }

    /// # Safety
    /// `function` must take no arguments.
    pub unsafe fn retry_after(function: usize) -> Self {
        Self(function, Step::CallAndAskAgain)
    }
}

impl Call {
    /// The address of the return address.
    pub fn slot(&self) -> usize {
        &raw const self.return_address as usize
    }

    pub fn caller(&self) -> Caller {
        // SAFETY: only a stub makes a `Call`, on the stack, under the real return address.
        unsafe { Caller::new(self.slot(), self.preserved[0]) }
    }
}

/// Defines `$name` as a stub for `$hook`, an `extern "C" fn(&mut Call) -> Continuation`. The function
/// must take no floating-point arguments.
macro_rules! hooked {
    ($(#[$attribute:meta])* $vis:vis fn $name:ident => $hook:path) => {
        $(#[$attribute])*
        #[unsafe(naked)]
        $vis unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                ".irp register, r15, r14, r13, r12, rbx, rbp, rax, r9, r8, rcx, rdx, rsi, rdi",
                "push \\register",
                ".cfi_adjust_cfa_offset 8",
                ".endr",
                // Assembly code, and the signal frames of qemu-user, may leave the stack misaligned.
                ".cfi_offset rbp, -56",
                "mov rbp, rsp",
                ".cfi_def_cfa_register rbp",
                "and rsp, -16",
                "jmp 3f",
                "2: call rax",
                "3: mov rdi, rbp",
                "call {hook}",
                "cmp edx, 1",
                "ja 2b",
                "mov rsp, rbp",
                ".cfi_def_cfa_register rsp",
                "mov rbp, [rsp + 56]",
                ".cfi_restore rbp",
                "mov r11, rax",
                ".irp register, rdi, rsi, rdx, rcx, r8, r9, rax",
                "pop \\register",
                ".cfi_adjust_cfa_offset -8",
                ".endr",
                "lea rsp, [rsp + 48]",
                ".cfi_adjust_cfa_offset -48",
                "jb 4f",
                "jmp r11",
                "4: mov rax, r11",
                "ret",
                ".cfi_endproc",
                hook = sym $hook,
            )
        }

        const _: extern "C" fn(
            &mut $crate::sys::context::call::Call,
        ) -> $crate::sys::context::call::Continuation = $hook;
    };
}
pub(crate) use hooked;

/// Goes on to libc's `$name`, or to whichever definition of it ours hides.
macro_rules! forward {
    ($name:ident) => {
        forward!($name())
    };
    ($name:ident $version:tt) => {{
        use $crate::sys::symbols::{Next, c_name, version::version};
        static NEXT: Next<{ stringify!($name).len() + 1 }> = Next::new(c_name(concat!(stringify!($name), "\0")));
        let next = NEXT.required(version!($version));
        // SAFETY: it is the function that the program called.
        unsafe { $crate::sys::context::call::Continuation::to(next) }
    }};
}
pub(crate) use forward;

/// Exports each `$name`, which shows its call to `$look: fn(&mut Call)` and then calls [`forward!`].
/// A version may follow the name, as `export!` takes it.
macro_rules! watched {
    ($($($name:ident $(($($version:tt)+))?),+ => $look:expr;)+) => {$($(
        #[allow(non_snake_case)]
        mod $name {
            use super::*;
            use $crate::sys::context::call::{Call, Continuation, hooked, forward};

            extern "C" fn hook(call: &mut Call) -> Continuation {
                let look: fn(&mut Call) = $look;
                look(call);
                forward!($name ($($($version)+)?))
            }
            $crate::sys::symbols::version::export!($name ($($($version)+)?), hooked { fn $name => hook });
        }
    )+)+};
}
pub(crate) use watched;

/// The address of a symbol that the program may define, as an `Option<usize>`.
macro_rules! weak_symbol {
    ($name:literal) => {
        weak_symbol!(@read $name, concat!(".weak ", $name))
    };
    // We define it too, and our definition should stay strong.
    (defined $name:literal) => {
        weak_symbol!(@read $name, "")
    };
    (@read $name:literal, $declaration:expr) => {{
        let address: usize;
        // SAFETY: reads an entry of our own offset table, which the loader has filled in.
        unsafe {
            core::arch::asm!(
                $declaration,
                concat!("mov {}, [rip + ", $name, "@GOTPCREL]"),
                out(reg) address,
                options(nostack, preserves_flags, nomem, pure),
            );
        }
        (address != 0).then_some(address)
    }};
}
pub(crate) use weak_symbol;
