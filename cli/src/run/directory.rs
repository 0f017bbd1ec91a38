//! The files of one run: the records, and a way to the library where its own path will not do.

use crate::analysis::Stream;
use crate::input;
use anyhow::{Context, Result, ensure};
use std::fs::{self, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{self, Path, PathBuf};
use std::{env, io};
use tempfile::TempDir;

const LIBRARY: &str = "libheapward.so";
const LIBRARY_VARIABLE: &str = "HEAPWARD_LIBRARY";

pub fn find_library() -> Result<PathBuf> {
    if let Some(path) = env::var_os(LIBRARY_VARIABLE).map(PathBuf::from) {
        ensure!(
            path.is_file(),
            "{LIBRARY_VARIABLE} names {}, which is not a file",
            path.display()
        );
        return Ok(path::absolute(path)?);
    }
    let command = env::current_exe().context("cannot tell where this command is")?;
    let home = command.parent().unwrap_or(Path::new("/"));
    let candidates = [home.join(LIBRARY), home.join("../lib").join(LIBRARY)];
    candidates
        .iter()
        .find_map(|path| path.canonicalize().ok())
        .with_context(|| {
            format!(
                "cannot find {LIBRARY} in {} or its ../lib; set {LIBRARY_VARIABLE} to its path",
                home.display()
            )
        })
}

/// Only root's children can become another user.
fn is_root() -> bool {
    // SAFETY: has no preconditions.
    unsafe { libc::geteuid() == 0 }
}

fn is_open_to_all(path: &Path) -> bool {
    let allows = |path: &Path, bit| path.metadata().is_ok_and(|file| file.mode() & bit != 0);
    path.ancestors().all(|step| {
        allows(
            step,
            if step.is_dir() {
                libc::S_IXOTH
            } else {
                libc::S_IROTH
            },
        )
    })
}

fn allows_code(directory: &Path) -> bool {
    let Ok(path) = std::ffi::CString::new(directory.as_os_str().as_bytes()) else {
        return false;
    };
    // SAFETY: a plain C structure, a C string, and a call that only fills in the former.
    unsafe {
        let mut facts: libc::statvfs = std::mem::zeroed();
        libc::statvfs(path.as_ptr(), &mut facts) == 0 && facts.f_flag & libc::ST_NOEXEC == 0
    }
}

/// `LD_PRELOAD` has no way to quote these.
fn can_be_preloaded(path: &Path) -> bool {
    !path
        .as_os_str()
        .as_bytes()
        .iter()
        .any(|byte| b" :$".contains(byte))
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
            builder
                .prefix(prefix)
                .rand_bytes(random)
                .permissions(Permissions::from_mode(0o700));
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
        made.with_context(|| {
            format!(
                "cannot make a directory in {}; set TMPDIR to a better place",
                parent.display()
            )
        })
    }

    /// A path to `library` that the loader takes, whichever user a child has become.
    pub fn preload_path(&self, library: PathBuf) -> Result<PathBuf> {
        let stand_in = self.outer.path().join(LIBRARY);
        let is_hidden = is_root() && !is_open_to_all(&library);
        if is_hidden
            && can_be_preloaded(&stand_in)
            && is_open_to_all(self.outer.path())
            && allows_code(self.outer.path())
        {
            fs::copy(&library, &stand_in).context("cannot copy the library")?;
            fs::set_permissions(&stand_in, Permissions::from_mode(0o755))?;
        } else if can_be_preloaded(&library) {
            return Ok(library);
        } else {
            ensure!(
                can_be_preloaded(&stand_in),
                "LD_PRELOAD cannot hold the spaces or colons in {} and in TMPDIR",
                library.display()
            );
            symlink(&library, &stand_in).context("cannot link to the library")?;
        }
        Ok(stand_in)
    }

    /// The record files, each with the process id in its name.
    pub fn files(&self) -> impl Iterator<Item = (PathBuf, u32)> {
        let listing = fs::read_dir(&self.records).into_iter().flatten().flatten();
        listing.filter_map(|entry| {
            let pid = entry
                .file_name()
                .to_str()?
                .split('-')
                .next()?
                .parse()
                .ok()?;
            Some((entry.path(), pid))
        })
    }

    /// Whether a process has its file mapped. A child of `fork` has its parent's until it has made
    /// its own, so it is never missed.
    pub fn is_in_use(&self) -> bool {
        let mut files = self
            .files()
            .filter_map(|(path, _)| input::open_regular(&path, libc::O_NOFOLLOW));
        // SAFETY: takes no pointer; the lock ends when the file is closed.
        files.any(
            |file| unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } != 0,
        )
    }

    pub fn read(&self) -> Result<Vec<Stream>> {
        ensure!(
            self.records.is_dir(),
            "the run's records are gone; did it empty TMPDIR?"
        );
        // A file that cannot be opened is still a process, which must not be left off the list.
        let read = |(path, pid): (PathBuf, u32)| match input::open_regular(&path, libc::O_NOFOLLOW)
        {
            Some(file) => Stream::read(file, pid),
            None => Stream::read(io::empty(), pid),
        };
        Ok(self.files().map(read).collect())
    }
}
