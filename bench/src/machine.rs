//! What the figures depend on.

use std::ffi::CStr;
use std::fs;
use std::thread::available_parallelism;

pub fn describe() -> String {
    let setting = |path, before: &str, after| {
        let text = fs::read_to_string(path).unwrap_or_default();
        let value = text.split_once(before).and_then(|parts| parts.1.split(after).next());
        value.unwrap_or("unknown").trim_start_matches([' ', '\t', ':']).to_owned()
    };
    // SAFETY: glibc returns a static, terminated string.
    let glibc = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) };
    format!(
        "{} cores of {}, Linux {}, glibc {}, transparent huge pages: {}, load at the start: {}",
        available_parallelism().map_or(1, usize::from),
        setting("/proc/cpuinfo", "model name", '\n'),
        setting("/proc/sys/kernel/osrelease", "", '\n'),
        glibc.to_string_lossy(),
        setting("/sys/kernel/mm/transparent_hugepage/enabled", "[", ']'),
        setting("/proc/loadavg", "", ' '),
    )
}
