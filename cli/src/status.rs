//! Exit statuses and signals: ours, and those of the programs that we run.

use crate::model::Report;
use std::ffi::{CStr, c_char, c_int};
use std::fmt;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::OnceLock;

pub const FINDINGS: u8 = 23;
pub const FAILURE: u8 = 125;

/// The signals that ask a process to stop. Only these are passed on by dying of them: any other
/// would look like a crash of our own.
pub const INTERRUPTIONS: [i32; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

static INTERRUPTION: OnceLock<i32> = OnceLock::new();

/// Notes the signal that ended CMD or our own work, for [`die_if_interrupted`].
pub fn note_interruption(signal: i32) {
    if INTERRUPTIONS.contains(&signal) {
        INTERRUPTION.get_or_init(|| signal);
    }
}

/// A shell goes on with its loop or script unless its child dies of the signal; a status of 130
/// says that the child has dealt with it. The first process of a container survives this.
pub fn die_if_interrupted() {
    let Some(&signal) = INTERRUPTION.get() else { return };
    // SAFETY: zeros are an empty set, and no handler is installed.
    unsafe {
        // Our core would overwrite CMD's.
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
        libc::signal(signal, libc::SIG_DFL);
        let mut only = std::mem::zeroed();
        libc::sigaddset(&mut only, signal);
        libc::sigprocmask(libc::SIG_UNBLOCK, &only, std::ptr::null_mut());
        libc::raise(signal);
    }
}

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
