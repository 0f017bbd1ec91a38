//! The processes of the runs. Each run is a session of its own, and whatever leaves it comes back to
//! us as an orphan, so that nothing outlives the command.

use libc::{SIG_DFL, SIGCHLD, SIGHUP, SIGKILL, pid_t, sigset_t};
use std::fs::{self, File};
use std::io::{self, Read};
use std::mem;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr::null_mut;

const ENDS_THE_SEARCH: [i32; 6] =
    [libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGALRM, libc::SIGUSR1, libc::SIGUSR2];

pub struct ProcessTree {
    signals: File,
    inherited_mask: sigset_t,
    /// Children from before our `exec`, such as the reader of a shell's `>(tee log)`.
    inherited_children: Vec<pid_t>,
}

/// Also those that have ended and were not waited for.
fn children() -> Vec<pid_t> {
    // SAFETY: a plain C structure, which is all that the call changes.
    let has_any = unsafe {
        let flags = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
        libc::waitid(libc::P_ALL, 0, &mut mem::zeroed(), flags) == 0
    };
    let own = std::process::id().to_string();
    let child = |entry: fs::DirEntry| {
        let pid = entry.file_name().to_str()?.parse().ok()?;
        let stat = fs::read(entry.path().join("stat")).ok()?;
        let after_name = stat.rsplit(|&byte| byte == b')').next()?;
        let parent = after_name.split(|&byte| byte == b' ').nth(2)?;
        (parent == own.as_bytes()).then_some(pid)
    };
    let listing = has_any.then(|| fs::read_dir("/proc").ok()).flatten();
    listing.into_iter().flatten().flatten().filter_map(child).collect()
}

impl ProcessTree {
    pub fn new() -> io::Result<Self> {
        // SAFETY: zeros are an empty set, no handler is installed, and the descriptor is new.
        let (signals, inherited_mask) = unsafe {
            let (mut held, mut inherited) = (mem::zeroed(), mem::zeroed());
            // Under `nohup` it is ignored, but a blocked signal would still be delivered.
            let on_hangup = libc::signal(SIGHUP, libc::SIG_IGN);
            libc::signal(SIGHUP, on_hangup);
            let hangup = (on_hangup == SIG_DFL).then_some(SIGHUP);
            for signal in ENDS_THE_SEARCH.into_iter().chain(hangup).chain([SIGCHLD]) {
                libc::sigaddset(&mut held, signal);
            }
            libc::signal(SIGCHLD, SIG_DFL);
            libc::sigprocmask(libc::SIG_BLOCK, &held, &mut inherited);
            let signals = libc::signalfd(-1, &held, libc::SFD_CLOEXEC | libc::SFD_NONBLOCK);
            if signals < 0 || libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1) != 0 {
                return Err(io::Error::last_os_error());
            }
            (File::from_raw_fd(signals), inherited)
        };
        Ok(Self { signals, inherited_mask, inherited_children: children() })
    }

    /// Readable when a signal has come, or a child has ended.
    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.signals.as_fd()
    }

    /// Where the system allows it, the child's addresses are the same each time.
    pub fn spawn(&self, mut command: Command) -> io::Result<u32> {
        const QUERY: libc::c_ulong = 0xffff_ffff;
        let mask = self.inherited_mask;
        // SAFETY: these calls are safe between `fork` and `exec`.
        unsafe {
            command.pre_exec(move || {
                libc::prctl(libc::PR_SET_PDEATHSIG, SIGKILL);
                libc::setsid();
                libc::personality((libc::personality(QUERY) | libc::ADDR_NO_RANDOMIZE) as _);
                // A search may crash the program hundreds of times.
                libc::setrlimit(libc::RLIMIT_CORE, &mem::zeroed());
                libc::sigprocmask(libc::SIG_SETMASK, &mask, null_mut());
                Ok(())
            });
        }
        Ok(command.spawn()?.id())
    }

    pub fn interruption(&mut self) -> Option<i32> {
        let mut about = [0; size_of::<libc::signalfd_siginfo>()];
        let mut next = || {
            self.signals.read_exact(&mut about).ok()?;
            // The structure starts with the signal's number.
            about.first_chunk().copied().map(i32::from_ne_bytes)
        };
        std::iter::from_fn(&mut next).find(|&signal| signal != SIGCHLD)
    }

    /// A child that has ended, and its status as `wait` gives it.
    pub fn reap(&mut self) -> Option<(u32, i32)> {
        let mut status = 0;
        // SAFETY: writes only the status.
        let pid = unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG) };
        self.inherited_children.retain(|&child| child != pid);
        (pid > 0).then_some((pid as u32, status))
    }

    pub fn end_group(&self, leader: u32) {
        // SAFETY: takes no pointer. The kernel does not reuse the id of a group that has members.
        unsafe { libc::killpg(leader as pid_t, SIGKILL) };
    }

    /// Each generation becomes ours as the one before it dies.
    pub fn end_all(&self) {
        loop {
            let mut remaining = children();
            remaining.retain(|pid| !self.inherited_children.contains(pid));
            // SAFETY: takes no pointer; a child's id is its own until we wait for it.
            remaining.retain(|&pid| unsafe { libc::kill(pid, SIGKILL) } == 0);
            if remaining.is_empty() {
                return;
            }
            for pid in remaining {
                // SAFETY: no status is asked for.
                unsafe { libc::waitpid(pid, null_mut(), 0) };
            }
        }
    }
}

impl Drop for ProcessTree {
    /// The signals stay blocked: a second Ctrl-C must not cut the clean-up or the report short.
    fn drop(&mut self) {
        self.end_all();
    }
}
