//! Runs another program without the host noticing: no fork handler runs, no SIGCHLD arrives, and
//! `wait` never sees a child.
//!
//! A child that has called `exec` always signals its parent, so there are two. The first is made
//! with no exit signal and never calls `exec`; it starts the second and waits for it.

use super::super::context::seccomp;
use super::super::signal::{self, Action};
use super::files::Fd;
use core::arch::asm;
use core::ffi::{CStr, c_char};
use core::ptr::null;
use syscalls::{Errno, Sysno, syscall};

const FAILED: u8 = 127;

pub struct Filter<'a> {
    pub program: &'a CStr,
    /// At most three.
    pub arguments: &'a [&'a CStr],
    /// Ends with a null pointer.
    pub environment: &'a [*const c_char],
    pub input: Input<'a>,
    pub output: Fd,
}

#[derive(Clone, Copy)]
pub enum Input<'a> {
    Bytes(&'a [u8]),
    File(Fd),
}

impl Filter<'_> {
    /// The program's exit status, which is 127 if it could not be run or was killed.
    ///
    /// # Safety
    /// All signals must be blocked: the children share our memory, so no handler may run in them.
    pub unsafe fn run(&self) -> u8 {
        if [Sysno::clone, Sysno::wait4, Sysno::execve].into_iter().any(seccomp::punishes) {
            return FAILED;
        }
        // SAFETY: the caller's promise.
        unsafe { in_child(0, &|| self.supervise().unwrap_or(FAILED)) }
    }

    /// Runs in the first child, whose descriptors and signal actions are copies.
    fn supervise(&self) -> Result<u8, Errno> {
        // Either descriptor may have the number that the other is to get.
        let file = match self.input {
            Input::File(file) => Some(file.control(libc::F_DUPFD, 2)?),
            Input::Bytes(_) => None,
        };
        // SAFETY: only the child's own copies change.
        unsafe {
            signal::set_action(libc::SIGCHLD, &Action::DEFAULT)?;
            syscall!(Sysno::dup2, self.output.0, 1)?;
            let _ = syscall!(Sysno::close, 0);
            file.map(|file| syscall!(Sysno::dup2, file, 0)).transpose()?;
            let _ = syscall!(Sysno::close_range, 2, u32::MAX, 0);
            let _ = syscall!(Sysno::close, 2);
        }
        Fd(1).control(libc::F_SETFD, 0)?;
        if let Input::Bytes(bytes) = self.input {
            // SAFETY: the name is terminated. The lowest free descriptor is stdin.
            let input = Fd(unsafe { syscall!(Sysno::memfd_create, c"heapward".as_ptr(), 0) }?);
            input.write_all(bytes)?;
            // SAFETY: touches no memory.
            unsafe { syscall!(Sysno::lseek, input.0, 0, libc::SEEK_SET) }?;
        }

        let mut arguments = [self.program.as_ptr(), null(), null(), null(), null()];
        arguments[1..4].iter_mut().zip(self.arguments).for_each(|(slot, argument)| *slot = argument.as_ptr());
        let execute = || {
            // SAFETY: both arrays hold C strings and end with a null pointer.
            let _ = unsafe { syscall!(Sysno::execve, arguments[0], arguments.as_ptr(), self.environment.as_ptr()) };
            FAILED
        };
        // SAFETY: signals are still blocked.
        Ok(unsafe { in_child(libc::SIGCHLD, &execute) })
    }
}

/// Runs `work` in a new process, on this memory and this stack, and waits for its exit status.
///
/// # Safety
/// All signals must be blocked.
unsafe fn in_child(exit_signal: i32, work: &dyn Fn() -> u8) -> u8 {
    extern "C" fn enter(work: &&dyn Fn() -> u8) -> u32 {
        work().into()
    }
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | exit_signal;
    let child: isize;
    // SAFETY: this thread sleeps until the child has exited or called `exec`, and the child uses
    // only the stack below this frame.
    unsafe {
        asm!(
            "syscall",
            "test rax, rax",
            "jnz 2f",
            "mov rdi, r12",
            "call {enter}",
            "mov edi, eax",
            "mov eax, {exit}",
            "syscall",
            "2:",
            enter = sym enter,
            exit = const libc::SYS_exit,
            inout("rax") libc::SYS_clone => child,
            in("rdi") flags as usize,
            in("rsi") 0usize,
            in("r12") &raw const work,
            clobber_abi("C"),
        );
    }
    let mut status = 0;
    // SAFETY: writes only `status`.
    let has_ended = child > 0 && unsafe { syscall!(Sysno::wait4, child, &raw mut status, libc::__WALL, 0) }.is_ok();
    if has_ended && libc::WIFEXITED(status) { libc::WEXITSTATUS(status) as u8 } else { FAILED }
}
