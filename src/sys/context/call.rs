//! Stubs that show a call to a hook and then jump on, leaving no frame behind.

use crate::sys::entry::Caller;

/// The registers of a call, as its stub pushed them.
#[repr(C)]
pub struct Call {
    pub arguments: [usize; 6],
    /// What the call returns, if the hook answers it.
    pub result: usize,
    /// The caller's `rbp`, `rbx` and `r12` to `r15`.
    pub preserved: [usize; 6],
    pub return_address: usize,
}

/// Where a stub goes after its hook.
#[repr(transparent)]
pub struct Onward(usize);

impl Onward {
    pub const RETURN: Self = Self(0);

    /// # Safety
    /// `function` must accept the call's arguments.
    pub unsafe fn to(function: usize) -> Self {
        Self(function)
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

    pub fn answer(&mut self, result: usize) -> Onward {
        self.result = result;
        Onward::RETURN
    }
}

/// Defines `$name` as a stub for `$hook`, an `extern "C" fn(&mut Call) -> Onward`. The function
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
                "mov rdi, rsp",
                "call {hook}",
                "mov r11, rax",
                ".irp register, rdi, rsi, rdx, rcx, r8, r9, rax",
                "pop \\register",
                ".cfi_adjust_cfa_offset -8",
                ".endr",
                "add rsp, 48",
                ".cfi_adjust_cfa_offset -48",
                "test r11, r11",
                "jz 2f",
                "jmp r11",
                "2: ret",
                ".cfi_endproc",
                hook = sym $hook,
            )
        }

        const _: extern "C" fn(
            &mut $crate::sys::context::call::Call,
        ) -> $crate::sys::context::call::Onward = $hook;
    };
}
pub(crate) use hooked;

/// Goes on to libc's `$name`, or to whichever definition of it ours hides.
macro_rules! onward {
    ($name:literal) => {{
        static NEXT: $crate::sys::symbols::Next = $crate::sys::symbols::Next::new($name);
        // SAFETY: it is the function that the program called.
        unsafe { $crate::sys::context::call::Onward::to(NEXT.get().expect("libc defines it")) }
    }};
}
pub(crate) use onward;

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
