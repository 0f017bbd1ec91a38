//! New contents for a regular file. The old ones stay until these are complete.

use rustix::fs::{AtFlags, CWD, FallocateFlags, fallocate, fgetxattr, linkat};
use rustix::io::Errno;
use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::{mem, ptr};
use tempfile::{Builder, TempPath};

/// Before the umask, as for any new file.
const NEW_MODE: u32 = 0o666;

pub struct Draft {
    pub file: File,
    /// A draft without a name leaves nothing behind, however we end.
    name: Option<TempPath>,
    path: PathBuf,
    old: Option<File>,
}

fn directory(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn names() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix("heapward-").suffix(".partial");
    builder
}

fn path_in_proc(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Runs `work` so that Ctrl-C cannot leave it half done.
fn uninterrupted<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: zeros are an empty set, and the calls touch only these two.
    let before = unsafe {
        let (mut all, mut before) = (mem::zeroed(), mem::zeroed());
        libc::sigfillset(&mut all);
        libc::sigprocmask(libc::SIG_BLOCK, &all, &mut before);
        before
    };
    let result = work();
    // SAFETY: a valid set.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, &before, ptr::null_mut()) };
    result
}

impl Draft {
    /// `path` is absolute and has no links. A draft that `is_named` outlives a kill.
    pub fn new(path: &Path, is_named: bool) -> io::Result<Self> {
        let old = match OpenOptions::new().write(true).open(path) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            opened => opened.ok(),
        };
        // The old file may be private.
        let mode = if old.is_some() { 0o600 } else { NEW_MODE };
        let open = || {
            let mut options = OpenOptions::new();
            options.read(true).write(true).mode(mode).custom_flags(libc::O_TMPFILE).open(directory(path)).ok()
        };
        let (file, name) = match (!is_named).then(open).flatten().filter(|file| path_in_proc(file).exists()) {
            Some(file) => (file, None),
            None => {
                let beside = names().permissions(Permissions::from_mode(mode)).tempfile_in(directory(path));
                // A file can be writable in a directory that is not.
                let named = beside.or_else(|error| if old.is_some() { names().tempfile() } else { Err(error) });
                // The error's text would name the draft, of which the user knows nothing.
                let (file, name) = named.map_err(|error| error.kind())?.into_parts();
                (file, Some(name))
            }
        };
        Ok(Self { file, name, path: path.into(), old })
    }

    /// Leaves the old file as it is, and says where the draft stays, if it has a name.
    pub fn keep_apart(self) -> Option<PathBuf> {
        self.name?.keep().ok()
    }

    pub fn commit(mut self) -> io::Result<()> {
        let Some(old) = self.old.take() else {
            return uninterrupted(|| self.rename());
        };
        // Some file systems tell of a full disk only now.
        self.file.sync_data()?;
        uninterrupted(|| match self.can_pass_for(&old) && self.rename().is_ok() {
            true => Ok(()),
            false => self.copy_over(&old),
        })
    }

    /// Takes on the old file's owner and mode. Its other names and its access list would be lost.
    fn can_pass_for(&self, old: &File) -> bool {
        let has_access_list = fgetxattr(old, "system.posix_acl_access", &mut [0u8; 0][..]).is_ok();
        old.metadata().is_ok_and(|old| {
            old.nlink() == 1
                && !has_access_list
                && fchown(&self.file, Some(old.uid()), Some(old.gid())).is_ok()
                && self.file.set_permissions(old.permissions()).is_ok()
        })
    }

    fn rename(&mut self) -> io::Result<()> {
        let name = match self.name.take() {
            Some(name) => name,
            None => {
                let source = path_in_proc(&self.file);
                let link = |name: &Path| Ok(linkat(CWD, &source, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
                names().make_in(directory(&self.path), link)?.into_temp_path()
            }
        };
        fs::rename(&name, &self.path)?;
        name.keep().map(drop).map_err(|failure| failure.error)
    }

    /// For a file that must stay the same inode, such as a mount point. Room is secured first.
    fn copy_over(&mut self, mut old: &File) -> io::Result<()> {
        let len = self.file.metadata()?.len();
        if let Err(full @ (Errno::NOSPC | Errno::DQUOT | Errno::FBIG)) =
            fallocate(old, FallocateFlags::KEEP_SIZE, 0, len)
        {
            return Err(full.into());
        }
        self.file.rewind()?;
        io::copy(&mut self.file, &mut old)?;
        old.set_len(len)
    }
}
