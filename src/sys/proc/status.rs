//! Who watches this process.

use super::{File, number, take_field};
use core::ops::ControlFlow::{Break, Continue};

/// What the kernel does not tell is 0.
#[derive(Default)]
pub struct Status {
    pub tracer: usize,
    pub seccomp_filters: usize,
}

pub fn own() -> Status {
    let mut status = Status::default();
    let visit = |mut line: &[u8]| {
        match take_field(&mut line) {
            b"TracerPid:" => status.tracer = number(line, 10).unwrap_or(0),
            b"Seccomp_filters:" => status.seccomp_filters = number(line, 10).unwrap_or(0),
            _ => {}
        }
        Continue::<()>(())
    };
    let _ = File::open(c"/proc/thread-self/status").and_then(|file| file.for_each_line(&mut [0; 2048], visit));
    status
}

/// Whether `test` is true of the name of a process.
pub fn name_is(pid: usize, test: impl Fn(&[u8]) -> bool) -> bool {
    let file = File::open_formatted(format_args!("/proc/{pid}/comm"));
    file.and_then(|file| file.for_each_line(&mut [0; 32], |name| Break(test(name)))) == Ok(Some(true))
}
