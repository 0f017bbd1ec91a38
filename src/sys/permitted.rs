//! System calls in a program that may have a seccomp filter.

/// A system call that fails, where the program's filter might kill it instead.
macro_rules! permitted {
    ($call:expr $(, $argument:expr)* $(,)?) => {
        match $crate::sys::context::seccomp::punishes($call) {
            true => Err(syscalls::Errno::EPERM),
            false => syscalls::syscall!($call $(, $argument)*),
        }
    };
}

/// The same for a call that `malloc` needs: it fails only if it is sure to kill, or the break can stand in.
macro_rules! unless_fatal {
    ($call:expr $(, $argument:expr)* $(,)?) => {
        match $crate::sys::context::seccomp::rules_out($call) {
            true => Err(syscalls::Errno::EPERM),
            false => syscalls::syscall!($call $(, $argument)*),
        }
    };
}
