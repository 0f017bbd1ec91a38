//! How the command's own child ended. Of any other process, only its parent learns that.

use heapward_wire::record::Launch;
use std::ffi::{CStr, c_char, c_int};

/// The process that the command started.
#[derive(Clone, Copy)]
pub struct Child<'a> {
    pub launch: Launch<'a>,
    pub pid: u32,
    pub termination: Termination,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Termination {
    /// By itself, with the library still in it.
    Exited,
    Killed(Signal),
    Unknown,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Signal(pub i32);

impl std::fmt::Display for Signal {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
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
