//! A descriptor that is read through the caller's buffer.

use core::ffi::CStr;
use core::ops::ControlFlow;
use syscalls::{Errno, Sysno, raw_syscall, syscall};

pub struct File(usize);

impl File {
    pub fn open(path: &CStr) -> Result<Self, Errno> {
        let flags = libc::O_RDONLY | libc::O_CLOEXEC;
        // SAFETY: the path is terminated.
        unsafe { syscall!(Sysno::openat, libc::AT_FDCWD, path.as_ptr(), flags) }.map(Self)
    }

    pub fn read(&self, into: &mut [u8]) -> Result<usize, Errno> {
        loop {
            // SAFETY: the buffer is writable for its length.
            match unsafe { syscall!(Sysno::read, self.0, into.as_mut_ptr(), into.len()) } {
                Err(Errno::EINTR) => {}
                result => return result,
            }
        }
    }

    /// Visits each line until `visit` breaks. A line longer than `buffer` is cut to its length.
    pub fn for_each_line<T>(
        &self,
        buffer: &mut [u8],
        mut visit: impl FnMut(&[u8]) -> ControlFlow<T>,
    ) -> Result<Option<T>, Errno> {
        let mut filled = 0;
        let mut in_cut_line = false;
        loop {
            let read = self.read(&mut buffer[filled..])?;
            filled += read;
            let mut rest = &buffer[..filled];
            while !rest.is_empty() {
                let end = rest.iter().position(|&byte| byte == b'\n');
                if end.is_none() && read != 0 && rest.len() < buffer.len() {
                    break;
                }
                let line = &rest[..end.unwrap_or(rest.len())];
                if !in_cut_line && let ControlFlow::Break(value) = visit(line) {
                    return Ok(Some(value));
                }
                in_cut_line = end.is_none();
                rest = rest.get(line.len() + 1..).unwrap_or_default();
            }
            if read == 0 {
                return Ok(None);
            }
            let kept = rest.len();
            buffer.copy_within(filled - kept..filled, 0);
            filled = kept;
        }
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        unsafe { raw_syscall!(Sysno::close, self.0) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::vec::Vec;

    #[test]
    fn lines_are_whole_or_cut_to_the_buffer() {
        let text = include_bytes!("../../../Cargo.toml");
        for len in 1..120 {
            let mut lines = Vec::new();
            let visit = |line: &[u8]| {
                lines.push(line.to_vec());
                ControlFlow::<()>::Continue(())
            };
            let file = File::open(c"Cargo.toml").unwrap();
            assert_eq!(file.for_each_line(&mut vec![0; len], visit), Ok(None));
            let expected = text.trim_ascii_end().split(|&byte| byte == b'\n');
            let expected: Vec<_> = expected.map(|line| &line[..len.min(line.len())]).collect();
            assert_eq!(lines, expected, "buffer of {len}");
        }
    }
}
