//! System calls that a program makes with instructions of its own, where no wrapper sees them.

use super::context::call::{Call, Continuation, hooked};
use super::memory::{self, PAGE};
use super::relaxed::RelaxedAccess;
use super::{bytes, private};
use core::sync::atomic::AtomicUsize;
use memchr::memmem;
use syscalls::Sysno;

const SYSCALL: [u8; 2] = [0x0f, 0x05];

/// A guess, which errs towards yes: a register is given the number shortly before a `syscall`.
#[inline(never)]
pub fn makes_call(code: &[u8], call: Sysno) -> bool {
    const REACH: usize = 256;
    let number = call.id().to_le_bytes();
    memmem::find_iter(code, &number).any(|at| {
        let is_move = matches!(code[..at], [.., 0xb8..=0xbf] | [.., 0xc7, 0xc0..=0xc7]);
        is_move && code[at..].windows(SYSCALL.len()).take(REACH).any(|next| next == SYSCALL)
    })
}

/// All of `runtime.exit`: `mov edi, [rsp + 8]; mov eax, SYS_exit_group; syscall; ret`.
const GO_EXIT: [u8; 12] = [0x8b, 0x7c, 0x24, 0x08, 0xb8, libc::SYS_exit_group as u8, 0, 0, 0, 0x0f, 0x05, 0xc3];
const GO_EXIT_STACK: usize = 128 << 10;

/// The end of the stack for the hook, until a thread takes it.
static STACK_END: AtomicUsize = AtomicUsize::new(0);
static HOOK: AtomicUsize = AtomicUsize::new(0);

/// Makes the exit of the Go runtime in `code` run `hook` first, which may change the status in the
/// call's first argument. The second is the goroutine's stack pointer. There must be one thread.
#[inline(never)]
pub fn divert_go_exit(code: &[u8], hook: fn(&mut Call)) -> Option<()> {
    let at = code.as_ptr() as usize + memmem::find(code, &GO_EXIT)?;
    STACK_END.set(private::permanent(GO_EXIT_STACK)? + GO_EXIT_STACK);
    HOOK.set(hook as usize);

    // `mov rax, go_exit; jmp rax`
    let mut jump = [0x48, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xe0];
    jump[2..10].copy_from_slice(&(go_exit as *const () as usize).to_le_bytes());
    let (start, access) = (at & !(PAGE - 1), libc::PROT_READ | libc::PROT_EXEC);
    // SAFETY: the pages stay executable, so a policy that refuses this leaves them as they were.
    unsafe { memory::protect(start, at + jump.len() - start, access | libc::PROT_WRITE) }.ok()?;
    // SAFETY: the jump replaces a whole function, which no thread is in.
    unsafe { bytes::copy(at, jump.as_ptr() as usize, jump.len()) };
    // SAFETY: this is the access that the pages had.
    unsafe { memory::protect(start, at + jump.len() - start, access) }.ok()
}

/// A goroutine's stack has no room for us. Of two threads that exit at once, the second waits.
#[unsafe(naked)]
unsafe extern "C" fn go_exit() {
    core::arch::naked_asm!(
        ".cfi_startproc",
        ".cfi_undefined rip",
        "xor eax, eax",
        "xchg rax, [rip + {stack_end}]",
        "test rax, rax",
        "jz 2f",
        "mov edi, [rsp + 8]",
        "mov rsi, rsp",
        "mov rsp, rax",
        "call {stub}",
        "mov edi, eax",
        "mov eax, {exit_group}",
        "syscall",
        "2: mov eax, {pause}",
        "syscall",
        "jmp 2b",
        ".cfi_endproc",
        stack_end = sym STACK_END,
        stub = sym go_exit_stub,
        exit_group = const libc::SYS_exit_group,
        pause = const libc::SYS_pause,
    )
}

hooked!(fn go_exit_stub => run_hook);

extern "C" fn run_hook(call: &mut Call) -> Continuation {
    // SAFETY: `divert_go_exit` stored it before anything could come here.
    let hook = unsafe { core::mem::transmute::<usize, fn(&mut Call)>(HOOK.get()) };
    hook(call);
    Continuation::answer(call.arguments[0])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_needs_its_number_in_a_register_and_the_instruction() {
        let makes = |code: &[u8]| makes_call(code, Sysno::sigaltstack);
        assert!(makes(&[0xb8, 131, 0, 0, 0, 0x31, 0xff, 0x0f, 0x05]));
        assert!(makes(&[0x48, 0xc7, 0xc0, 131, 0, 0, 0, 0x0f, 0x05]));
        assert!(!makes(&[0xb8, 132, 0, 0, 0, 0x0f, 0x05]));
        assert!(!makes(&[0xe8, 131, 0, 0, 0, 0x0f, 0x05]));
        assert!(!makes(&[0xbf, 131, 0, 0, 0, 0xe8, 0, 0, 0, 0]));
    }
}
