//! Descriptors and paths, for the files that reports go to.

use super::super::memory;
use core::ffi::CStr;
use core::fmt;
use heapward_wire::record::FileStamp;
use syscalls::{Errno, Sysno};

pub const PATH_MAX: usize = libc::PATH_MAX as usize;

/// Bytes that are always followed by a zero. What does not fit is cut off.
pub struct Text<const ROOM: usize> {
    bytes: [u8; ROOM],
    len: usize,
}

pub type Path = Text<{ PATH_MAX + 1 }>;

impl<const ROOM: usize> Text<ROOM> {
    pub const fn new() -> Self {
        Self { bytes: [0; ROOM], len: 0 }
    }

    pub fn push(&mut self, more: &[u8]) -> &mut Self {
        let more = &more[..more.len().min(ROOM - 1 - self.len)];
        self.bytes[self.len..][..more.len()].copy_from_slice(more);
        self.len += more.len();
        self.bytes[self.len] = 0;
        self
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    pub fn c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }

    /// Becomes the target of `link`, or empty.
    pub fn read_link(&mut self, link: &CStr) {
        self.len = read_link(link, &mut self.bytes[..ROOM - 1]);
        self.bytes[self.len] = 0;
    }

    /// Becomes the working directory, or empty.
    pub fn read_directory(&mut self) {
        // SAFETY: the buffer is writable for that length. The result counts the terminator.
        self.len = unsafe { permitted!(Sysno::getcwd, self.bytes.as_mut_ptr(), ROOM) }.unwrap_or(1) - 1;
        self.bytes[self.len] = 0;
    }
}

/// Writes the target of `link` to `buffer`, and returns its length: zero if it cannot be read.
pub fn read_link(link: &CStr, buffer: &mut [u8]) -> usize {
    // SAFETY: a C string, and a buffer that is writable for its length.
    unsafe { permitted!(Sysno::readlink, link.as_ptr(), buffer.as_mut_ptr(), buffer.len()) }.unwrap_or(0)
}

impl<const ROOM: usize> fmt::Write for Text<ROOM> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}

/// A descriptor that is someone else's to close.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fd(pub usize);

impl Fd {
    pub const STDERR: Self = Self(2);

    pub fn status(self) -> Option<libc::stat> {
        // SAFETY: a plain C structure, which the kernel fills in.
        unsafe {
            let mut status: libc::stat = core::mem::zeroed();
            permitted!(Sysno::fstat, self.0, &raw mut status).ok()?;
            Some(status)
        }
    }

    pub fn is_tcp(self) -> bool {
        let (mut protocol, mut size) = (0i32, size_of::<i32>() as u32);
        let (level, name) = (libc::SOL_SOCKET, libc::SO_PROTOCOL);
        // SAFETY: only writes the two variables.
        let _ = unsafe { permitted!(Sysno::getsockopt, self.0, level, name, &raw mut protocol, &raw mut size) };
        protocol == libc::IPPROTO_TCP
    }

    /// For commands that take and return an integer.
    pub fn control(self, command: i32, argument: usize) -> Result<usize, Errno> {
        // SAFETY: such commands touch no memory.
        unsafe { permitted!(Sysno::fcntl, self.0, command, argument) }
    }

    /// Signals must be blocked. One that a failed write raises is taken back, so that a reader who
    /// has gone away does not change how the program ends.
    pub fn write_all(self, mut bytes: &[u8]) -> Result<(), Errno> {
        while !bytes.is_empty() {
            // SAFETY: the buffer is readable for its length.
            match unsafe { permitted!(Sysno::write, self.0, bytes.as_ptr(), bytes.len()) } {
                Ok(0) => return Err(Errno::EIO),
                Ok(written) => bytes = &bytes[written..],
                Err(Errno::EAGAIN) if self.becomes_writable() => {}
                Err(error) => {
                    match error {
                        Errno::EPIPE => discard_pending(libc::SIGPIPE),
                        Errno::EFBIG => discard_pending(libc::SIGXFSZ),
                        _ => {}
                    }
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    fn becomes_writable(self) -> bool {
        const PATIENCE_MS: usize = 5000;
        let mut wanted = libc::pollfd { fd: self.0 as i32, events: libc::POLLOUT, revents: 0 };
        // SAFETY: one valid entry.
        unsafe { permitted!(Sysno::poll, &raw mut wanted, 1, PATIENCE_MS) == Ok(1) }
    }
}

fn discard_pending(signal: i32) {
    let (set, no_wait) = (1u64 << (signal - 1), [0u64; 2]);
    // SAFETY: a kernel signal set and a `timespec`.
    let _ = unsafe { permitted!(Sysno::rt_sigtimedwait, &raw const set, 0, &raw const no_wait, 8) };
}

/// A descriptor that is closed when dropped, and by `exec`.
pub struct Owned(pub Fd);

impl Owned {
    pub fn open(path: &CStr, flags: i32, mode: u32) -> Result<Self, Errno> {
        let flags = flags | libc::O_CLOEXEC | libc::O_NOCTTY;
        // SAFETY: the path is terminated.
        let fd = unsafe { permitted!(Sysno::openat, libc::AT_FDCWD, path.as_ptr(), flags, mode) }?;
        Ok(Self(Fd(fd)))
    }

    /// An empty file that has no name.
    pub fn in_memory() -> Result<Self, Errno> {
        // SAFETY: the name is terminated.
        Ok(Self(Fd(unsafe { permitted!(Sysno::memfd_create, c"heapward".as_ptr(), libc::MFD_CLOEXEC) }?)))
    }

    /// Whether the file was long enough to fill `into`.
    pub fn read_start(&self, into: &mut [u8]) -> bool {
        // SAFETY: the buffer is writable for its length.
        unsafe { permitted!(Sysno::pread64, self.0.0, into.as_mut_ptr(), into.len(), 0) == Ok(into.len()) }
    }

    /// Maps the file at `hint` if that is free, and else where the kernel likes.
    pub fn map_private(&self, hint: usize, len: usize, access: i32) -> Result<usize, Errno> {
        // SAFETY: without `MAP_FIXED`, no mapping is replaced.
        unsafe { permitted!(Sysno::mmap, hint, len, access, libc::MAP_PRIVATE, self.0.0, 0) }
    }

    /// Connects to a socket in the abstract namespace. Nothing done with it blocks for long.
    pub fn connect(name: &[u8]) -> Result<Self, Errno> {
        let mut address = Text::<{ size_of::<libc::sockaddr_un>() }>::new();
        let family = libc::AF_UNIX as libc::sa_family_t;
        let address = address.push(&family.to_ne_bytes()).push(&[0]).push(name).bytes();
        let kind = libc::SOCK_STREAM | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
        // SAFETY: touches no memory.
        let socket = Self(Fd(unsafe { permitted!(Sysno::socket, libc::AF_UNIX, kind, 0) }?));
        // SAFETY: the address is readable for its length.
        unsafe { permitted!(Sysno::connect, socket.0.0, address.as_ptr(), address.len()) }?;
        Ok(socket)
    }

    /// The lock lasts as long as a mapping of the file does, in this process or in a child.
    pub fn mark_in_use(&self) {
        // SAFETY: touches no memory.
        let _ = unsafe { permitted!(Sysno::flock, self.0.0, libc::LOCK_SH | libc::LOCK_NB) };
    }

    /// Makes the file a hole of `len` bytes, and maps the first `mapped` of them to be written.
    pub fn map_shared(&self, len: usize, mapped: usize) -> Result<usize, Errno> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: touches no memory.
        unsafe { permitted!(Sysno::ftruncate, self.0.0, len) }?;
        // SAFETY: the kernel picks an address that nothing uses.
        unsafe { permitted!(Sysno::mmap, 0, mapped, access, libc::MAP_SHARED, self.0.0, 0) }
    }

    pub fn with_contents<T>(&self, inspect: impl FnOnce(&[u8]) -> T) -> Option<T> {
        let (len, fd) = (self.0.status()?.st_size as usize, self.0.0);
        // SAFETY: the kernel picks an address that nothing uses.
        let start = unsafe { permitted!(Sysno::mmap, 0, len, libc::PROT_READ, libc::MAP_PRIVATE, fd, 0) }.ok()?;
        // SAFETY: the mapping is that long, and stays until `inspect` has returned.
        let result = inspect(unsafe { core::slice::from_raw_parts(start as *const u8, len) });
        // SAFETY: the mapping is ours, and the result cannot borrow from it.
        unsafe { memory::unmap(start, len) };
        Some(result)
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        let _ = unsafe { permitted!(Sysno::close, self.0.0) };
    }
}

pub fn stamp(status: &libc::stat) -> FileStamp {
    FileStamp { inode: status.st_ino, size: status.st_size as u64, modified: (status.st_mtime, status.st_mtime_nsec) }
}

pub fn status(path: &CStr) -> Option<libc::stat> {
    // SAFETY: the path is terminated; a plain C structure, which the kernel fills in.
    unsafe {
        let mut status: libc::stat = core::mem::zeroed();
        permitted!(Sysno::newfstatat, libc::AT_FDCWD, path.as_ptr(), &raw mut status, 0).ok()?;
        Some(status)
    }
}

pub fn is_executable(path: &CStr) -> bool {
    // SAFETY: the path is terminated.
    unsafe { permitted!(Sysno::access, path.as_ptr(), libc::X_OK) }.is_ok()
}

/// Whether the page that holds the aligned `word` can be written. Where a store would raise SIGBUS,
/// as on a full disk, the kernel's own attempt to add zero to the word just fails.
pub fn can_store(word: usize) -> bool {
    let operation = libc::FUTEX_WAKE_OP | libc::FUTEX_PRIVATE_FLAG;
    let add_zero = libc::FUTEX_OP(libc::FUTEX_OP_ADD, 0, libc::FUTEX_OP_CMP_EQ, 0);
    // SAFETY: changes no value, and nobody waits on the word.
    unsafe { permitted!(Sysno::futex, word, operation, 0, 0, word, add_zero) != Err(Errno::EFAULT) }
}
