//! Where text goes when the library is preloaded by hand.
//!
//! Many programs close stderr before they exit, and then the next file that they open takes its
//! number. So a copy is made just before, and no descriptor is trusted without a look at what it is
//! now. Other programs get no copy, which would upset those that count their descriptors.

use super::initial_state;
use crate::sys::context::seccomp;
use crate::sys::process::files::{Fd, Owned, Path};
use crate::sys::{options, process};
use core::fmt::Write;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use heapward_wire::options::Mode;
use heapward_wire::text::{LogPath, Printable};
use syscalls::Sysno;

/// The copy goes just below this, out of the way of the program's own descriptors.
const HIGH_DESCRIPTOR: usize = 1024;

/// The process that has yet to make its copy, or 0. Like the copy it is outside the reporter's lock,
/// because signal handlers and children of `vfork` close descriptors too.
static COPIER: AtomicU32 = AtomicU32::new(0);
static COPY: AtomicUsize = AtomicUsize::new(NO_COPY);
const NO_COPY: usize = usize::MAX;

/// To be called before the program closes or replaces descriptor 2.
pub fn keep_stderr() {
    let copier = COPIER.load(Relaxed);
    if copier != 0 && copier == process::id() && COPIER.swap(0, Relaxed) != 0 {
        let limit = HIGH_DESCRIPTOR.min(process::soft_limit(libc::RLIMIT_NOFILE));
        let copy = Fd::STDERR.control(libc::F_DUPFD_CLOEXEC, limit.wrapping_sub(1));
        COPY.store(copy.unwrap_or(NO_COPY), Relaxed);
    }
}

/// Whether a descriptor is the one that `keep_stderr` made, and the program has not replaced it since.
pub fn is_copy_of_stderr(fd: Fd) -> bool {
    fd.0 == COPY.load(Relaxed) && identity(fd) == initial_state::get().stderr
}

fn as_copy(number: usize) -> Option<Fd> {
    (number != NO_COPY).then_some(Fd(number))
}

pub struct Destination {
    /// The device and inode that stderr had at the start.
    stderr: Option<(u64, u64)>,
    /// What a relative `log` is relative to.
    directory: Path,
}

pub fn identity(fd: Fd) -> Option<(u64, u64)> {
    fd.status().map(|status| (status.st_dev, status.st_ino))
}

impl Destination {
    pub const fn new() -> Self {
        Self { stderr: None, directory: Path::new() }
    }

    pub fn start(&mut self) {
        let options = options::get();
        self.stderr = initial_state::get().stderr;
        // `fast` mode has nothing to say at exit, and is not worth a descriptor.
        if options.log.is_empty() && options.records.is_empty() && options.mode != Mode::Fast {
            COPIER.store(process::id(), Relaxed);
        }
        if !options.log.is_empty() && !options.log.starts_with('/') {
            self.directory.read_directory();
            self.directory.push(b"/");
        }
    }

    /// A daemon must not keep open the pipe that it was started with.
    pub fn after_fork_in_child(&mut self) {
        COPIER.store(0, Relaxed);
        let copy = as_copy(COPY.swap(NO_COPY, Relaxed));
        if let Some(copy) = copy.filter(|&copy| self.is_first_stderr(copy)) {
            let is_still_ours = copy.control(libc::F_GETFD, 0) == Ok(libc::FD_CLOEXEC as usize);
            drop(is_still_ours.then(|| Owned(copy)));
        }
    }

    fn is_first_stderr(&self, fd: Fd) -> bool {
        self.stderr.is_some() && identity(fd) == self.stderr
    }

    /// Calls `print`, unless there is nowhere that is safe to write.
    pub fn with(&self, print: impl FnOnce(Fd)) {
        let log = options::get().log;
        if !log.is_empty() {
            let mut path = Path::new();
            let _ = write!(path.push(self.directory.bytes()), "{}", LogPath(log, process::id()));
            let flags = libc::O_WRONLY | libc::O_CREAT | libc::O_APPEND | libc::O_NONBLOCK;
            match (Owned::open(path.c_str(), flags, 0o644), self.stderr()) {
                (Ok(file), _) => return print(file.0),
                (Err(error), Some(stderr)) => {
                    let (path, why) = (Printable(path.bytes()), error.description().unwrap_or("error"));
                    Printer::new(stderr).line(format_args!("cannot open the log {path}: {why}"));
                }
                (Err(_), None) => {}
            }
        }
        self.stderr().map(print);
    }

    fn stderr(&self) -> Option<Fd> {
        if seccomp::punishes(Sysno::fstat) {
            return Some(Fd::STDERR);
        }
        let mut candidates = [Some(Fd::STDERR), as_copy(COPY.load(Relaxed))].into_iter().flatten();
        let first = candidates.find(|&fd| self.is_first_stderr(fd));
        first.or_else(|| looks_like_a_log(Fd::STDERR).then_some(Fd::STDERR))
    }
}

/// Whether a stderr that has changed was more likely redirected than reused for data.
fn looks_like_a_log(fd: Fd) -> bool {
    let flags = fd.control(libc::F_GETFL, 0).unwrap_or(0) as i32;
    let kind = fd.status().map(|status| status.st_mode & libc::S_IFMT);
    flags & libc::O_APPEND != 0 || matches!(kind, Some(libc::S_IFIFO | libc::S_IFCHR))
}

/// Buffers text, so that what several processes print at once is not mixed within a report.
pub struct Printer {
    fd: Fd,
    pending: heapless::Vec<u8, 4096>,
}

impl Printer {
    pub fn new(fd: Fd) -> Self {
        Self { fd, pending: heapless::Vec::new() }
    }

    pub fn line(&mut self, text: core::fmt::Arguments) {
        let _ = writeln!(self, "heapward: {text}");
    }

    fn flush(&mut self) {
        let _ = self.fd.write_all(&self.pending);
        self.pending.clear();
    }
}

impl Write for Printer {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        for piece in text.as_bytes().chunks(self.pending.capacity()) {
            while self.pending.extend_from_slice(piece).is_err() {
                self.flush();
            }
        }
        Ok(())
    }
}

impl Drop for Printer {
    fn drop(&mut self) {
        self.flush();
    }
}
