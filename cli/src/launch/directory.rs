//! The files of one run: the records, and a way to the library where its own path will not do.

use super::library::{self, allows_code, can_be_preloaded};
use crate::records::Stream;
use crate::{input, proc};
use anyhow::{Context, Result, ensure};
use std::fs::{self, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};
use std::{env, io};
use tempfile::TempDir;

/// Only root's children can become another user.
fn is_root() -> bool {
    proc::user() == 0
}

fn is_open_to_all(path: &Path) -> bool {
    let allows = |path: &Path, bit| path.metadata().is_ok_and(|file| file.mode() & bit != 0);
    path.ancestors().all(|step| allows(step, if step.is_dir() { libc::S_IXOTH } else { libc::S_IROTH }))
}

/// Removed when dropped.
pub struct RunDirectory {
    outer: TempDir,
    pub records: PathBuf,
}

impl RunDirectory {
    /// Nobody else can list either directory or read a record. For root, whoever knows the inner
    /// one's random name can add a file, and only the run's own environment holds that name.
    pub fn create() -> Result<Self> {
        let parent = path::absolute(env::temp_dir()).unwrap_or_else(|_| "/tmp".into());
        let make = |parent: &Path, prefix, random, mode| -> io::Result<TempDir> {
            let mut builder = tempfile::Builder::new();
            builder.prefix(prefix).rand_bytes(random).permissions(Permissions::from_mode(0o700));
            let directory = builder.tempdir_in(parent)?;
            if is_root() && is_open_to_all(parent) {
                fs::set_permissions(&directory, Permissions::from_mode(mode))?;
            }
            Ok(directory)
        };
        let made = make(&parent, "heapward-", 8, 0o711).and_then(|outer| {
            let records = make(outer.path(), "", 24, 0o1733)?.keep();
            Ok(Self { outer, records })
        });
        made.with_context(|| format!("cannot make a directory in {}; set TMPDIR to a better place", parent.display()))
    }

    /// A path to `library` that works whichever user a child has become.
    pub fn preload_path(&self, library: PathBuf) -> Result<PathBuf> {
        let stand_in = self.outer.path().join(library::NAME);
        let is_hidden = is_root() && !is_open_to_all(&library);
        if is_hidden
            && can_be_preloaded(&stand_in)
            && is_open_to_all(self.outer.path())
            && allows_code(self.outer.path())
        {
            fs::copy(&library, &stand_in).context("cannot copy the library")?;
            fs::set_permissions(&stand_in, Permissions::from_mode(0o755))?;
            return Ok(stand_in);
        }
        Ok(library)
    }

    /// The record files, each with the process id in its name.
    pub fn files(&self) -> impl Iterator<Item = (PathBuf, u32)> {
        let listing = fs::read_dir(&self.records).into_iter().flatten().flatten();
        listing.filter_map(|entry| {
            let pid = entry.file_name().to_str()?.split('-').next()?.parse().ok()?;
            Some((entry.path(), pid))
        })
    }

    /// Whether a process has its file mapped. A child of `fork` has its parent's until it has made
    /// its own, so it is never missed.
    pub fn is_in_use(&self) -> bool {
        let mut files = self.files().filter_map(|(path, _)| input::open_regular(&path, libc::O_NOFOLLOW));
        // SAFETY: takes no pointer; the lock ends when the file is closed.
        files.any(|file| unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } != 0)
    }

    pub fn read(&self) -> Result<Vec<Stream>> {
        ensure!(self.records.is_dir(), "the run's records are gone; did it empty TMPDIR?");
        // A file that cannot be opened is still a process, which must not be left off the list.
        let read = |(path, pid): (PathBuf, u32)| match input::open_regular(&path, libc::O_NOFOLLOW) {
            Some(file) => Stream::read(file, pid),
            None => Stream::read(io::empty(), pid),
        };
        Ok(self.files().map(read).collect())
    }
}
