//! What the loader demands of a library's place.

use rustix::fs::{StatVfsMountFlags, statvfs};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub const NAME: &str = "libheapward.so";

/// `LD_PRELOAD` has no way to quote these.
pub fn can_be_preloaded(path: &Path) -> bool {
    let bytes = path.as_os_str().as_bytes();
    !bytes.iter().any(|byte| b" :$".contains(byte))
}

pub fn allows_code(directory: &Path) -> bool {
    statvfs(directory).is_ok_and(|facts| !facts.f_flag.contains(StatVfsMountFlags::NOEXEC))
}
