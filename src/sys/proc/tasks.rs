//! The threads of this process, as the kernel sees them.

use super::{File, number, take_field};
use crate::sys::signal::SignalSet;
use core::ops::ControlFlow::{Break, Continue};
use syscalls::Errno;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    Running,
    /// Blocked in the kernel, or stopped by a debugger.
    Waiting,
    Ended,
}

pub fn for_each(visit: impl FnMut(u32)) -> Result<(), Errno> {
    File::open(c"/proc/self/task")?.for_each_number(visit)
}

fn is_listed(tid: u32) -> bool {
    let mut found = false;
    let _ = for_each(|listed| found |= listed == tid);
    found
}

/// What a thread is doing, and which signals it blocks.
pub fn status(tid: u32) -> Result<(Activity, SignalSet), Errno> {
    let mut activity = Activity::Running;
    let visit = |mut line: &[u8]| {
        match take_field(&mut line) {
            b"State:" if line.starts_with(b"R") => {}
            b"State:" if matches!(line, [b'Z' | b'X', ..]) => activity = Activity::Ended,
            b"State:" => activity = Activity::Waiting,
            b"SigBlk:" => return Break(number(line, 16)),
            _ => {}
        }
        Continue(())
    };
    let file = File::open_formatted(format_args!("/proc/self/task/{tid}/status"));
    match file.and_then(|file| file.for_each_line(&mut [0; 1024], visit)) {
        Ok(mask) => Ok((activity, SignalSet(mask.flatten().unwrap_or(0) as u64))),
        // This kernel offers no such file.
        Err(Errno::ENOENT) if is_listed(tid) => Err(Errno::ENOENT),
        Err(Errno::ENOENT | Errno::ESRCH) => Ok((Activity::Ended, SignalSet::EMPTY)),
        Err(error) => Err(error),
    }
}

/// All that the kernel shows of a waiting thread's registers.
#[derive(Clone, Copy)]
pub struct SystemCall {
    pub arguments: [usize; 6],
    pub stack_pointer: usize,
}

pub fn waiting_in(tid: u32) -> Option<SystemCall> {
    let file = File::open_formatted(format_args!("/proc/self/task/{tid}/syscall")).ok()?;
    let parse = |mut line: &[u8]| {
        let _call = take_field(&mut line);
        let mut next = || number(take_field(&mut line).strip_prefix(b"0x")?, 16);
        let arguments = [next()?, next()?, next()?, next()?, next()?, next()?];
        Some(SystemCall { arguments, stack_pointer: next()? })
    };
    file.for_each_line(&mut [0; 256], |line| Break(parse(line))).ok()??
}
