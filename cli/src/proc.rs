//! Facts about running processes, ours included.

use std::fs;

/// A process that has exited is not running, even if nobody has waited for it.
pub fn is_running(pid: u32) -> bool {
    let Ok(stat) = fs::read(format!("/proc/{pid}/stat")) else {
        return false;
    };
    let after_name = stat.rsplit(|&byte| byte == b')').next().unwrap_or_default();
    !after_name.starts_with(b" Z")
}

/// Whether the process with this `/proc/PID/status` has a handler for `signal`.
pub fn catches(status: &str, signal: i32) -> bool {
    let caught = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigCgt:")?.trim(), 16).ok());
    caught.is_some_and(|caught| caught >> (signal - 1) & 1 != 0)
}

pub fn user() -> u32 {
    // SAFETY: has no preconditions.
    unsafe { libc::geteuid() }
}

/// How many seccomp filters this process runs under, as in a container.
pub fn seccomp_filters() -> u32 {
    let status = fs::read("/proc/self/status").unwrap_or_default();
    let status = String::from_utf8_lossy(&status);
    status.lines().find_map(|line| line.strip_prefix("Seccomp_filters:")?.trim().parse().ok()).unwrap_or(0)
}
