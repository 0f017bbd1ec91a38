//! Exit statuses and signals: ours, and those of the programs that we run.

use crate::model::Report;
use std::ffi::{CStr, c_char, c_int};
use std::fmt;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

pub const FINDINGS: u8 = 23;
pub const FAILURE: u8 = 125;

/// For the commands that wrap no program, and so have no status of its to pass on.
pub fn of_report(report: &Report) -> u8 {
    match report.findings.len() {
        0 if report.is_inconclusive() => FAILURE,
        0 => 0,
        _ => FINDINGS,
    }
}

/// What `wait` gave, as a shell would give it.
pub fn shell_status(raw: i32) -> u8 {
    let status = ExitStatus::from_raw(raw);
    status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)) as u8
}

#[derive(Clone, Copy, PartialEq)]
pub struct Signal(pub i32);

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        unsafe extern "C" {
            safe fn sigabbrev_np(signal: c_int) -> *const c_char;
        }
        match sigabbrev_np(self.0) {
            name if name.is_null() => write!(f, "signal {}", self.0),
            // SAFETY: glibc returns a constant C string.
            name => write!(f, "SIG{}", unsafe { CStr::from_ptr(name) }.to_string_lossy()),
        }
    }
}
