//! What the path of an output leads to.

use rustix::fs::{OFlags, fcntl_getfl};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{self, Path, PathBuf};

/// As in the kernel.
const MOST_LINKS: usize = 40;

pub enum Target {
    /// One of our own descriptors, as `/dev/stdout` is. Opening it anew would lose its position.
    Descriptor(File),
    /// A pipe, a device or another process's descriptor.
    Stream,
    /// A regular file, or a free name. No link is left in the path.
    File(PathBuf),
}

/// Equal for two paths whose outputs would spoil each other.
#[derive(PartialEq)]
pub enum Identity {
    Inode(u64, u64),
    Name(PathBuf),
}

fn duplicate(descriptor: i32) -> io::Result<File> {
    // SAFETY: /proc has just listed it, and it is only borrowed to be duplicated.
    let copy = unsafe { BorrowedFd::borrow_raw(descriptor) }.try_clone_to_owned()?;
    match fcntl_getfl(&copy)?.intersects(OFlags::WRONLY | OFlags::RDWR) {
        true => Ok(copy.into()),
        false => Err(io::Error::other("it is open only for reading")),
    }
}

impl Target {
    pub fn of(path: &Path) -> io::Result<Self> {
        let existing = match path.metadata() {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            found => found.ok(),
        };
        if existing.as_ref().is_some_and(fs::Metadata::is_dir) || path.as_os_str().as_bytes().ends_with(b"/") {
            return Err(io::Error::from_raw_os_error(libc::EISDIR));
        }
        let mut path = path::absolute(path)?;
        for _ in 0..MOST_LINKS {
            let (directory, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::NotFound)?;
            let directory = directory.canonicalize()?;
            let whole = directory.join(name);
            let Ok(next) = fs::read_link(&whole) else {
                return Ok(if existing.is_none_or(|file| file.is_file()) { Self::File(whole) } else { Self::Stream });
            };
            if directory.starts_with("/proc") {
                let is_ours = fs::canonicalize("/proc/self/fd").is_ok_and(|ours| ours == directory);
                return match name.to_str().and_then(|name| name.parse().ok()) {
                    Some(descriptor) if is_ours => duplicate(descriptor).map(Self::Descriptor),
                    _ => Ok(Self::Stream),
                };
            }
            path = directory.join(next);
        }
        Err(io::Error::from_raw_os_error(libc::ELOOP))
    }

    /// `None` for a device, which takes one output after another.
    pub fn identity(&self, path: &Path) -> Option<Identity> {
        match (path.metadata(), self) {
            (Ok(file), _) if file.file_type().is_char_device() => None,
            (Ok(file), _) => Some(Identity::Inode(file.dev(), file.ino())),
            (Err(_), Self::File(name)) => Some(Identity::Name(name.clone())),
            (Err(_), _) => None,
        }
    }
}
