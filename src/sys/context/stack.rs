//! Keeps the addresses that the library handles off the program's stack.

use core::arch::naked_asm;
use core::num::NonZeroUsize;
use once_cell::race::OnceNonZeroUsize;

/// Deeper than the frames of a guarded `realloc` go, and well within what a call may assume.
const WIPED_BYTES: usize = 2048;

/// Zeroes the registers that a call may change, which the program would otherwise spill in time.
#[unsafe(naked)]
pub extern "C" fn wipe_scratch_registers() {
    naked_asm!(
        ".cfi_startproc",
        ".irp register, eax, ecx, edx, esi, edi, r8d, r9d, r10d, r11d",
        "xor \\register, \\register",
        ".endr",
        ".irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "pxor xmm\\number, xmm\\number",
        ".endr",
        "ret",
        ".cfi_endproc",
    )
}

thread_word!(WipeIsDue);

/// Asks [`wiped_if_due`] to act at the end of this call, which is slow enough to afford it.
pub fn request_wipe() {
    WipeIsDue::set(1);
}

/// Passes `result` on. It belongs in the outermost frame of an allocating call.
#[inline(always)]
pub fn wiped_if_due(result: usize) -> usize {
    if WipeIsDue::get() == 0 {
        return result;
    }
    WipeIsDue::set(0);
    wipe_dead_stack(result)
}

/// Zeroes the stack just below the caller's frame, and returns `result`. What finished calls left
/// there would otherwise show through the unwritten parts of later frames, and hide leaks.
#[unsafe(naked)]
pub extern "C" fn wipe_dead_stack(result: usize) -> usize {
    naked_asm!(
        ".cfi_startproc",
        "mov r11, rdi",
        "pxor xmm0, xmm0",
        "mov rax, -{bytes}",
        "2: movups [rsp + rax], xmm0",
        "movups [rsp + rax + 16], xmm0",
        "add rax, 32",
        "jnz 2b",
        "mov rax, r11",
        ".irp register, ecx, edx, esi, edi, r8d, r9d, r10d, r11d",
        "xor \\register, \\register",
        ".endr",
        "ret",
        ".cfi_endproc",
        bytes = const WIPED_BYTES,
    )
}

/// The return address that `makecontext` leaves at the base of every coroutine's stack.
pub fn coroutine_base_mark() -> usize {
    extern "C" fn never_run() {}
    let mut stack = [0usize; 16];
    // SAFETY: `makecontext` only writes to the context and the stack given, and points the saved
    // stack pointer at the return address in that stack.
    unsafe {
        let mut context: libc::ucontext_t = core::mem::zeroed();
        context.uc_stack.ss_sp = stack.as_mut_ptr().cast();
        context.uc_stack.ss_size = size_of_val(&stack);
        libc::makecontext(&mut context, never_run, 0);
        *(context.uc_mcontext.gregs[libc::REG_RSP as usize] as *const usize)
    }
}

/// The stack pointer that `longjmp` will restore from `buffer`.
///
/// # Safety
/// `buffer` must be a `jmp_buf`.
pub unsafe fn jump_target(buffer: usize) -> usize {
    static SECRET: OnceNonZeroUsize = OnceNonZeroUsize::new();
    let secret = SECRET.get_or_try_init(|| NonZeroUsize::try_from(jump_secret())).map_or(0, NonZeroUsize::get);
    // SAFETY: the caller's promise.
    unsafe { *((buffer + JUMP_SLOT) as *const usize) }.rotate_right(JUMP_ROTATION) ^ secret
}

/// glibc stores the stack pointer here, combined with a secret and rotated.
const JUMP_SLOT: usize = 48;
const JUMP_ROTATION: u32 = 17;

/// Where glibc keeps the secret depends on its version, so it is worked out from a known stack pointer.
#[unsafe(naked)]
extern "C" fn jump_secret() -> usize {
    naked_asm!(
        ".cfi_startproc",
        "sub rsp, {buffer}",
        ".cfi_adjust_cfa_offset {buffer}",
        "mov rdi, rsp",
        "call [rip + _setjmp@GOTPCREL]",
        "mov rax, [rsp + {slot}]",
        "ror rax, {rotation}",
        "xor rax, rsp",
        "add rsp, {buffer}",
        ".cfi_adjust_cfa_offset -{buffer}",
        "ret",
        ".cfi_endproc",
        // The size of a `jmp_buf`, which also aligns the stack.
        buffer = const 200,
        slot = const JUMP_SLOT,
        rotation = const JUMP_ROTATION,
    )
}
