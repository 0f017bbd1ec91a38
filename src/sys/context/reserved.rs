//! Shares the two signals that glibc keeps for itself. A program cannot block, catch or wait for
//! them through libc, so they reach threads that mask everything else. glibc sends them with
//! `tgkill` and ignores any that were queued, as ours are.

use super::call::{Call, Continuation};
use crate::sys::process;
use crate::sys::signal::{self, Action, SignalSet};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};
use core::time::Duration;
use syscalls::{Errno, Sysno, raw_syscall, syscall};

/// The signal by which `setuid` reaches every thread, even glibc's own helpers.
pub const SETXID: i32 = 33;
/// `_SC_MINSIGSTKSZ`
const MINIMUM_SIGNAL_STACK: i32 = 249;

static HAS_SMALL_SIGNAL_STACK: AtomicBool = AtomicBool::new(false);

/// Our handlers prefer a thread's signal stack, since it may be running on a tiny coroutine. But the
/// classic minimum is too small for today's vector registers, which a program may never find out.
pub fn note_signal_stack(size: usize) {
    const OUR_FRAMES: usize = 1024;
    // SAFETY: reads a constant of libc's.
    let kernels_frame = unsafe { libc::sysconf(MINIMUM_SIGNAL_STACK) } as usize;
    HAS_SMALL_SIGNAL_STACK.fetch_or(size < kernels_frame.saturating_add(OUR_FRAMES), Relaxed);
}

pub struct SharedSignal {
    pub number: i32,
    /// glibc's handler, `SIG_DFL` or `SIG_IGN`.
    previous: AtomicUsize,
}

impl SharedSignal {
    pub const fn new(number: i32) -> Self {
        Self { number, previous: AtomicUsize::new(libc::SIG_DFL) }
    }

    /// Puts `stub` in front of the present handler, unless it is there already.
    ///
    /// # Safety
    /// The stub's hook must be fit to run at any instruction, and must call [`Self::receive`].
    pub unsafe fn install(&self, stub: unsafe extern "C" fn(), mask: SignalSet) -> Result<(), Errno> {
        let on_stack = if HAS_SMALL_SIGNAL_STACK.load(Relaxed) { 0 } else { libc::SA_ONSTACK };
        let present = signal::action(self.number)?;
        if present.handler != stub as usize {
            self.previous.store(present.handler, Relaxed);
        } else if present.has(libc::SA_ONSTACK) == (on_stack != 0) {
            return Ok(());
        }
        let flags = libc::SA_SIGINFO | libc::SA_RESTART | on_stack;
        let action = Action::with_restorer(stub as usize, flags, mask);
        // SAFETY: the caller's promise.
        unsafe { signal::set_action(self.number, &action) }.map(drop)
    }

    /// Gives a queued signal's value and context to `handle`, and passes any other signal on.
    ///
    /// # Safety
    /// `call` must be the kernel's call of the handler.
    pub unsafe fn receive(&self, call: &Call, handle: impl FnOnce(usize, &libc::ucontext_t)) -> Continuation {
        let [_, info, context, ..] = call.arguments;
        // SAFETY: the kernel passes both to a handler.
        let (info, context) = unsafe { (&*(info as *const Queued), &*(context as *const _)) };
        if info.code == libc::SI_QUEUE {
            handle(info.value, context);
            return Continuation::RETURN;
        }
        match self.previous.load(Relaxed) {
            libc::SIG_DFL => signal::die_of(self.number),
            libc::SIG_IGN => Continuation::RETURN,
            handler => {
                // Cancellation does not return, so the mask must be the one that glibc expects.
                // SAFETY: the kernel's mask is the first word of libc's.
                let before = unsafe { *(&raw const context.uc_sigmask).cast::<SignalSet>() };
                signal::set_mask(before.with(self.number));
                // SAFETY: it was installed as this signal's handler.
                unsafe { Continuation::to(handler) }
            }
        }
    }

    /// Queues the signal for a thread of this process.
    pub fn queue(&self, tid: u32) -> Result<(), Errno> {
        let (pid, number) = (process::id_from_kernel(), self.number);
        let info = Queued { number, code: libc::SI_QUEUE, ..Queued::default() };
        // SAFETY: `info` has the size and layout of a `siginfo_t`.
        unsafe { syscall!(Sysno::rt_tgsigqueueinfo, pid, tid, number, &raw const info) }.map(drop)
    }
}

/// A `siginfo_t` as `sigqueue` fills it.
#[derive(Default)]
#[repr(C)]
struct Queued {
    number: i32,
    _errno: i32,
    code: i32,
    _sender: u64,
    value: usize,
    _rest: [u64; 12],
}

const _: () = assert!(size_of::<Queued>() == size_of::<libc::siginfo_t>());

/// Sleeps while `word` holds `value`, at most for `limit`. False if the time ran out.
pub fn wait(word: &AtomicU32, value: u32, limit: Duration) -> bool {
    let limit = libc::timespec { tv_sec: limit.as_secs() as i64, tv_nsec: limit.subsec_nanos().into() };
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word and the limit outlive the call.
    let result = unsafe { syscall!(Sysno::futex, word.as_ptr(), operation, value, &raw const limit) };
    matches!(result, Ok(_) | Err(Errno::EAGAIN | Errno::EINTR))
}

/// Wakes all who wait on `word`, which need not exist any more.
pub fn wake(word: *const AtomicU32) {
    let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the kernel uses only the address.
    unsafe { raw_syscall!(Sysno::futex, word, operation, i32::MAX) };
}
