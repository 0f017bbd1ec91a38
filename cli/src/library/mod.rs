//! Finds the library, at a path that the loader takes.

mod cache;

use anyhow::{Context, Result, ensure};
use rustix::fs::{StatVfsMountFlags, statvfs};
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};
use std::{env, fs};

pub const NAME: &str = "libheapward.so";
const VARIABLE: &str = "HEAPWARD_LIBRARY";
static EMBEDDED: &[u8] = heapward_embed::library!();

pub fn find() -> Result<PathBuf> {
    match installed()? {
        Some(path) if can_be_preloaded(&path) => Ok(path),
        Some(path) => fs::read(&path)
            .map_err(Into::into)
            .and_then(|bytes| cache::store(&bytes))
            .with_context(|| format!("LD_PRELOAD cannot hold the path {}", path.display())),
        None => cache::store(EMBEDDED),
    }
}

fn installed() -> Result<Option<PathBuf>> {
    if let Some(path) = env::var_os(VARIABLE).map(PathBuf::from) {
        ensure!(path.is_file(), "{VARIABLE} names {}, which is not a file", path.display());
        return Ok(Some(path::absolute(path)?));
    }
    let beside = |command: PathBuf| {
        let home = command.parent()?;
        [home.join(NAME), home.join("../lib").join(NAME)].iter().find_map(|path| path.canonicalize().ok())
    };
    Ok(env::current_exe().ok().and_then(beside))
}

/// `LD_PRELOAD` has no way to quote these.
pub fn can_be_preloaded(path: &Path) -> bool {
    let bytes = path.as_os_str().as_bytes();
    !bytes.iter().any(|byte| b" :$".contains(byte))
}

pub fn allows_code(directory: &Path) -> bool {
    statvfs(directory).is_ok_and(|facts| !facts.f_flag.contains(StatVfsMountFlags::NOEXEC))
}

pub fn user() -> u32 {
    // SAFETY: has no preconditions.
    unsafe { libc::geteuid() }
}
