//! Runs CMD as if we were not there: it gets our descriptors, our signal state, and our signals.

use crate::proc::catches;
use crate::status::{INTERRUPTIONS, Signal, note_interruption, shell_status};
use heapward_wire::record::Launch;
use libc::{SIG_DFL, SIG_IGN, SIG_SETMASK, SIGCHLD, SIGPIPE, SYS_rt_sigaction, sigset_t};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, io, mem};

/// Stopping is left to the terminal, which stops the whole group.
const FORWARDED: [i32; 10] = [
    libc::SIGHUP,
    libc::SIGINT,
    libc::SIGQUIT,
    libc::SIGABRT,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGTERM,
    libc::SIGCONT,
    libc::SIGWINCH,
];

/// glibc takes this signal when we start a thread, and its `sigaction` refuses to touch it.
const SIGSETXID: i32 = 33;
type KernelAction = [u64; 4];

static IGNORED_SIGPIPE: AtomicBool = AtomicBool::new(false);

/// Rust's runtime ignores SIGPIPE before `main`, so the inherited action is noted earlier still.
#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        // SAFETY: installs no handler.
        IGNORED_SIGPIPE.store(unsafe { libc::signal(SIGPIPE, SIG_IGN) } == SIG_IGN, Relaxed);
    }
    note
};

/// While this lives, signals wait to be taken, so none can end us before we have cleaned up.
pub struct HeldSignals {
    held: sigset_t,
    inherited: sigset_t,
    on_setxid: KernelAction,
    /// Whether a child was there to get a SIGINT, and to decide what comes of it.
    child_saw_sigint: AtomicBool,
}

/// The process that the command started. Of any other, only its parent learns how it ended.
#[derive(Clone, Copy)]
pub struct Child<'a> {
    pub launch: Launch<'a>,
    pub pid: u32,
    pub termination: Termination,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Termination {
    /// By itself, with the library still in it.
    Exited,
    Killed(Signal),
    Unknown,
}

pub struct Exit {
    pub pid: u32,
    /// As a shell would give it.
    pub status: u8,
    pub termination: Termination,
    pub usage: libc::rusage,
    /// The first signal that asked us to stop.
    pub interruption: Option<i32>,
}

/// The child is left to be waited for.
fn has_ended(child: u32) -> io::Result<bool> {
    // SAFETY: a plain C structure, which the kernel fills in or leaves zero.
    unsafe {
        let mut about: libc::siginfo_t = mem::zeroed();
        match libc::waitid(libc::P_PID, child, &mut about, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT) {
            0 => Ok(about.si_pid() != 0),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// The checker keeps a handler for SIGSEGV to the end, and `exec` resets it. So this shows an `exec`
/// that was itself a raw system call, and left no record.
fn handles_faults(pid: u32) -> Option<bool> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    Some(catches(&String::from_utf8_lossy(&status), libc::SIGSEGV))
}

fn contains(set: &sigset_t, signal: i32) -> bool {
    // SAFETY: only reads the set.
    unsafe { libc::sigismember(set, signal) == 1 }
}

fn pending() -> sigset_t {
    // SAFETY: zeros are an empty set, which the kernel fills in.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigpending(&mut set);
        set
    }
}

impl HeldSignals {
    pub fn new() -> Self {
        // SAFETY: zeros are an empty set, and the calls touch only this value.
        unsafe {
            let mut signals: Self = mem::zeroed();
            for signal in FORWARDED.into_iter().chain(libc::SIGRTMIN()..=libc::SIGRTMAX()).chain([SIGCHLD]) {
                libc::sigaddset(&mut signals.held, signal);
            }
            libc::sigprocmask(libc::SIG_BLOCK, &signals.held, &mut signals.inherited);
            libc::syscall(SYS_rt_sigaction, SIGSETXID, 0usize, &raw mut signals.on_setxid, 8usize);
            signals
        }
    }

    /// Whether the signal would have ended us, had we not held it. Under `nohup`, SIGHUP would not.
    fn interrupts(&self, signal: i32) -> bool {
        // SAFETY: a plain C structure, which is only filled in.
        let is_ignored = || unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, null_mut(), &mut action) == 0 && action.sa_sigaction == SIG_IGN
        };
        INTERRUPTIONS.contains(&signal) && !contains(&self.inherited, signal) && !is_ignored()
    }

    pub fn run(&self, command: &mut Command) -> io::Result<Exit> {
        // SAFETY: installs no handler. While it is ignored, the kernel keeps no status for us.
        let on_child = unsafe { libc::signal(SIGCHLD, SIG_DFL) };
        let on_pipe = if IGNORED_SIGPIPE.load(Relaxed) { SIG_IGN } else { SIG_DFL };
        let (mask, on_setxid) = (self.inherited, self.on_setxid);
        // SAFETY: these calls are safe between `fork` and `exec`, and install no handler.
        unsafe {
            command.pre_exec(move || {
                // SIGKILL cannot be caught, so the kernel passes that one on.
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::signal(SIGCHLD, on_child);
                libc::signal(SIGPIPE, on_pipe);
                libc::syscall(SYS_rt_sigaction, SIGSETXID, &raw const on_setxid, 0usize, 8usize);
                libc::sigprocmask(SIG_SETMASK, &mask, null_mut());
                Ok(())
            });
        }
        let mut early = pending();
        let (pid, mut interruption) = (command.spawn()?.id(), None);
        loop {
            let signal = self.forward_next(pid as i32, &mut early);
            self.child_saw_sigint.fetch_or(signal == libc::SIGINT, Relaxed);
            interruption = interruption.or(self.interrupts(signal).then_some(signal));
            if has_ended(pid)? {
                break;
            }
        }
        let had_library = handles_faults(pid);
        // SAFETY: a plain C structure.
        let (mut status, mut usage) = (0, unsafe { mem::zeroed() });
        // SAFETY: the kernel fills in both.
        if unsafe { libc::wait4(pid as i32, &mut status, 0, &mut usage) } == -1 {
            return Err(io::Error::last_os_error());
        }
        let termination = match ExitStatus::from_raw(status).signal() {
            Some(signal) => {
                note_interruption(signal);
                Termination::Killed(Signal(signal))
            }
            None if had_library == Some(false) => Termination::Unknown,
            None => Termination::Exited,
        };
        Ok(Exit { pid, status: shell_status(status), termination, usage, interruption })
    }

    /// Returns the signal that came. Those in `early` came before there was a child.
    fn forward_next(&self, child: i32, early: &mut sigset_t) -> i32 {
        // SAFETY: a plain C structure, which the kernel fills in; the child is not yet waited for,
        // so its id is still its own.
        unsafe {
            let mut about: libc::siginfo_t = mem::zeroed();
            let signal = libc::sigwaitinfo(&self.held, &mut about);
            let is_new_to_child = match about.si_code {
                _ if contains(early, signal) => libc::sigdelset(early, signal) == 0,
                // The terminal signals its whole foreground group, but hangs up on a session's leader.
                libc::SI_KERNEL => {
                    libc::getpgid(child) != libc::getpgid(0)
                        || signal == libc::SIGALRM
                        || (signal == libc::SIGHUP && libc::getsid(0) == libc::getpid())
                }
                _ => about.si_pid() != child,
            };
            if signal > 0 && signal != SIGCHLD && is_new_to_child {
                libc::kill(child, signal);
            }
            signal
        }
    }
}

impl Drop for HeldSignals {
    /// Signals that are still waiting were meant for the child. A Ctrl-C that came too late for it
    /// must still stop the user's loop.
    fn drop(&mut self) {
        if contains(&pending(), libc::SIGINT) && self.interrupts(libc::SIGINT) && !self.child_saw_sigint.load(Relaxed) {
            note_interruption(libc::SIGINT);
        }
        let no_wait = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: valid sets and a valid time.
        unsafe {
            while libc::sigtimedwait(&self.held, null_mut(), &no_wait) > 0 {}
            libc::sigprocmask(SIG_SETMASK, &self.inherited, null_mut());
        }
    }
}
