//! The file behind a shared mapping, which knows where it has data and where holes.

use super::maps::Mapping;
use super::{File, number};
use crate::sys::context::seccomp;
use crate::sys::memory::PAGE;
use crate::sys::process::files::{self, Owned, Path};
use core::fmt::Write;
use core::ops::ControlFlow::{self, Break, Continue};
use core::ops::Range;
use syscalls::{Errno, Sysno, syscall};

pub struct Backing {
    file: Owned,
    range: Range<usize>,
    offset: usize,
}

impl Backing {
    /// Tries the kernel's link to the file, which takes privileges; its name; and the program's own
    /// descriptors, which are all that a deleted file has.
    pub fn of(mapping: &Mapping) -> Option<Self> {
        if seccomp::punishes(Sysno::lseek) || may_be_locked(mapping.inode) {
            return None;
        }
        let Range { start, end } = mapping.range;
        let open = |write: &dyn Fn(&mut Path)| {
            let mut path = Path::new();
            write(&mut path);
            let status = files::status(path.c_str())?;
            let is_it = status.st_mode & libc::S_IFMT == libc::S_IFREG && status.st_ino as usize == mapping.inode;
            is_it.then(|| Owned::open(path.c_str(), libc::O_RDONLY | libc::O_NONBLOCK, 0).ok())?
        };
        let mut file = open(&|path| _ = write!(path, "/proc/self/map_files/{start:x}-{end:x}"))
            .or_else(|| open(&|path| _ = path.push(mapping.name)));
        if file.is_none() {
            let _ = File::open(c"/proc/thread-self/fd").ok()?.for_each_number(|descriptor| {
                let link = |path: &mut Path| _ = write!(path, "/proc/thread-self/fd/{descriptor}");
                file = file.take().or_else(|| open(&link));
            });
        }
        Some(Self { file: file?, range: start..end, offset: mapping.offset })
    }

    /// Visits the addresses that are not holes, until `visit` breaks. `None` if the kernel cannot tell.
    pub fn for_each_extent(&self, mut visit: impl FnMut(Range<usize>) -> ControlFlow<()>) -> Option<()> {
        // SAFETY: touches no memory, and the position is our own descriptor's.
        let seek = |from: usize, what: i32| unsafe { syscall!(Sysno::lseek, self.file.0.0, from, what) };
        let (mut next, end) = (self.offset, self.offset + self.range.len());
        let address = |position: usize| self.range.start + (position.min(end) - self.offset);
        while next < end {
            let data = match seek(next, libc::SEEK_DATA) {
                Err(Errno::ENXIO) => break,
                found => found.ok().filter(|&data| data >= next)?,
            };
            next = seek(data, libc::SEEK_HOLE).ok().filter(|&hole| hole > data)?.next_multiple_of(PAGE);
            if data < end && visit(address(data & !(PAGE - 1))..address(next)).is_break() {
                break;
            }
        }
        Some(())
    }
}

/// Closing any descriptor of a file would drop the program's record locks on it, and opening one
/// would break its lease.
fn may_be_locked(inode: usize) -> bool {
    let names_it = |field: &[u8]| {
        let mut parts = field.split(|&byte| byte == b':');
        parts.nth(2).and_then(|digits| number(digits, 10)) == Some(inode)
    };
    let visit = |line: &[u8]| if line.split(u8::is_ascii_whitespace).any(names_it) { Break(()) } else { Continue(()) };
    File::open(c"/proc/locks").and_then(|locks| locks.for_each_line(&mut [0; 1024], visit)) != Ok(None)
}
