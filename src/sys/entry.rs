//! Entry points that know who called them.

/// The registers that an unwind starts from, as they were on entry to an exported function.
/// Passed as two integer arguments.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Caller {
    /// The address of the return address.
    sp: usize,
    bp: usize,
}

impl Caller {
    /// # Safety
    /// `sp` must point to a return address for as long as the value is used.
    pub const unsafe fn new(sp: usize, bp: usize) -> Self {
        Self { sp, bp }
    }

    #[inline(always)]
    pub fn return_address(self) -> usize {
        // SAFETY: the call that pushed it has not returned.
        unsafe { *(self.sp as *const usize) }
    }

    /// The caller's stack pointer, as it will be after the return.
    #[inline(always)]
    pub fn stack_pointer(self) -> usize {
        self.sp + size_of::<usize>()
    }

    #[inline(always)]
    pub fn frame_pointer(self) -> usize {
        self.bp
    }
}

/// Defines `$name`, a jump to `$target`, an `extern "C"` function that takes the first `$count`
/// integer arguments and then a [`Caller`]. An exported function can end in a call to it: that
/// compiles to a jump, so the caller is still the program.
macro_rules! with_caller {
    ($(#[$attribute:meta])* fn $name:ident($($type:ty),*) $(-> $result:ty)?, ($count:tt) => $target:path) => {
        $(#[$attribute])*
        #[unsafe(naked)]
        extern "C" fn $name($(_: $type),*) $(-> $result)? {
            core::arch::naked_asm!(".cfi_startproc", with_caller!(@pass $count), "jmp {}", ".cfi_endproc", sym $target)
        }
    };
    (@pass 0) => { "mov rdi, rsp; mov rsi, rbp" };
    (@pass 1) => { "mov rsi, rsp; mov rdx, rbp" };
    (@pass 2) => { "mov rdx, rsp; mov rcx, rbp" };
    (@pass 3) => { "mov rcx, rsp; mov r8, rbp" };
    (@pass 4) => { "mov r8, rsp; mov r9, rbp" };
}

/// Exports each `$symbol` as such a jump.
macro_rules! export_with_caller {
    ($($symbol:ident),+ ($count:tt) => $target:path) => {$(
        with_caller!(#[unsafe(no_mangle)] fn $symbol(), ($count) => $target);
    )+};
}
