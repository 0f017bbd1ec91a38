//! Signal system calls, in the kernel's own formats.

use super::process;
use super::restorer::restorer;
use super::thread;
use core::ptr::{null, null_mut};
use syscalls::{Errno, Sysno, syscall};

const SA_RESTORER: u64 = 0x0400_0000;
const SET_BYTES: usize = size_of::<SignalSet>();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct SignalSet(pub u64);

impl SignalSet {
    pub const EMPTY: Self = Self(0);
    pub const ALL: Self = Self(!0);

    pub const fn with(self, signal: i32) -> Self {
        Self(self.0 | 1 << (signal - 1))
    }

    pub const fn without(self, signal: i32) -> Self {
        Self(self.0 & !(1 << (signal - 1)))
    }

    pub const fn contains(self, signal: i32) -> bool {
        self.0 & 1 << (signal - 1) != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Action {
    /// A function, `SIG_DFL` or `SIG_IGN`.
    pub handler: usize,
    pub flags: u64,
    pub restorer: usize,
    pub mask: SignalSet,
}

impl Action {
    pub const DEFAULT: Self = Self { handler: libc::SIG_DFL, flags: 0, restorer: 0, mask: SignalSet::EMPTY };

    pub fn with_restorer(handler: usize, flags: i32, mask: SignalSet) -> Self {
        Self {
            handler,
            flags: u64::from(flags as u32) | SA_RESTORER,
            restorer: heapward_restore_rt as *const () as usize,
            mask,
        }
    }

    pub fn has(&self, flag: i32) -> bool {
        self.flags & u64::from(flag as u32) != 0
    }
}

restorer!(heapward_restore_rt);

/// What the kernel does on `signal`.
pub fn action(signal: i32) -> Result<Action, Errno> {
    // SAFETY: changes nothing.
    unsafe { exchange_action(signal, null()) }
}

/// Returns the action before.
///
/// # Safety
/// The handler must be fit to run at any instruction of any thread.
pub unsafe fn set_action(signal: i32, action: &Action) -> Result<Action, Errno> {
    // SAFETY: the caller's promise.
    unsafe { exchange_action(signal, action) }
}

unsafe fn exchange_action(signal: i32, new: *const Action) -> Result<Action, Errno> {
    let mut old = Action::DEFAULT;
    // SAFETY: both point to the kernel's layout; the caller answers for the handler.
    unsafe { syscall!(Sysno::rt_sigaction, signal, new, &raw mut old, SET_BYTES) }?;
    Ok(old)
}

fn change_mask(how: i32, set: SignalSet) -> SignalSet {
    let mut old = SignalSet::EMPTY;
    let (new, out) = (&raw const set, &raw mut old);
    // SAFETY: both sets outlive the call, which cannot fail for a valid `how`.
    let _ = unsafe { syscall!(Sysno::rt_sigprocmask, how, new, out, SET_BYTES) };
    old
}

/// Like `unblock` and `set_mask`, acts on this thread and returns its mask before.
pub fn block(set: SignalSet) -> SignalSet {
    change_mask(libc::SIG_BLOCK, set)
}

pub fn unblock(set: SignalSet) -> SignalSet {
    change_mask(libc::SIG_UNBLOCK, set)
}

pub fn set_mask(set: SignalSet) -> SignalSet {
    change_mask(libc::SIG_SETMASK, set)
}

/// Whether the eight bytes at `addr` can be read. The kernel copies in a new mask before it looks
/// at `how`, so an invalid `how` makes a probe with no effect, by a call that sandboxes allow.
pub fn is_readable(addr: usize) -> bool {
    // SAFETY: the call fails either way.
    let result = unsafe { permitted!(Sysno::rt_sigprocmask, -1isize, addr, 0, SET_BYTES) };
    addr != 0 && result == Err(Errno::EINVAL)
}

/// This thread's alternate signal stack, if it has one.
pub fn alternate_stack() -> Option<libc::stack_t> {
    let mut stack = libc::stack_t { ss_sp: null_mut(), ss_flags: 0, ss_size: 0 };
    // SAFETY: only writes `stack`.
    unsafe { permitted!(Sysno::sigaltstack, 0, &raw mut stack) }.ok()?;
    (stack.ss_flags & libc::SS_DISABLE == 0).then_some(stack)
}

/// # Safety
/// The memory must stay writable, and otherwise unused, for as long as it is the alternate stack.
pub unsafe fn set_alternate_stack(stack: &libc::stack_t) -> Result<(), Errno> {
    // SAFETY: the caller's promise.
    unsafe { syscall!(Sysno::sigaltstack, &raw const *stack, 0) }.map(drop)
}

/// Sends `signal` to a thread of this process.
pub fn send(tid: u32, signal: i32) -> Result<(), Errno> {
    // SAFETY: touches no memory.
    unsafe { syscall!(Sysno::tgkill, process::id_from_kernel(), tid, signal) }.map(drop)
}

/// Sends a signal that has arrived once more, to this thread or to the process, as it was sent.
pub fn send_again(info: &libc::siginfo_t) {
    if info.si_code == libc::SI_TKILL {
        let _ = send(thread::tid(), info.si_signo);
    } else {
        // SAFETY: touches no memory.
        let _ = unsafe { syscall!(Sysno::kill, process::id_from_kernel(), info.si_signo) };
    }
}

/// Sends this thread a signal with all that the kernel said of it.
pub fn raise_as(info: &libc::siginfo_t) -> Result<(), Errno> {
    let (pid, tid) = (process::id(), thread::tid_if_permitted().ok_or(Errno::EPERM)?);
    // SAFETY: the kernel only reads `info`.
    unsafe { permitted!(Sysno::rt_tgsigqueueinfo, pid, tid, info.si_signo, &raw const *info) }.map(drop)
}

/// Ends the process as `abort` does: a handler for SIGABRT runs first.
pub fn abort() -> ! {
    unblock(SignalSet::EMPTY.with(libc::SIGABRT));
    let _ = send(thread::tid(), libc::SIGABRT);
    die_of(libc::SIGABRT)
}

/// Ends the process by the default action of `signal`.
pub fn die_of(signal: i32) -> ! {
    // SAFETY: the default action runs no code.
    let _ = unsafe { set_action(signal, &Action::DEFAULT) };
    set_mask(SignalSet::ALL.without(signal));
    let _ = send(thread::tid(), signal);
    // The first process of a pid namespace survives the signals that it sends itself.
    loop {
        // SAFETY: does not return.
        let _ = unsafe { syscall!(Sysno::exit_group, 128 + signal) };
    }
}

/// The kernel's set is the first word of libc's, and the rest is unused.
pub fn kernel_set(set: &mut libc::sigset_t) -> &mut SignalSet {
    // SAFETY: see above.
    unsafe { &mut *core::ptr::from_mut(set).cast() }
}
