//! A descriptor that is read through the caller's buffer.

use crate::sys::process::files::{Fd, Owned};
use core::ffi::CStr;
use core::fmt::{Arguments, Write};
use core::ops::ControlFlow;
use syscalls::{Errno, Sysno, syscall};

pub struct File(Owned);

impl File {
    pub fn open(path: &CStr) -> Result<Self, Errno> {
        Owned::open(path, libc::O_RDONLY, 0).map(Self)
    }

    fn number(&self) -> usize {
        let Owned(Fd(number)) = self.0;
        number
    }

    pub fn open_formatted(path: Arguments) -> Result<Self, Errno> {
        let mut text = heapless::String::<64>::new();
        write!(text, "{path}\0").map_err(|_| Errno::ENAMETOOLONG)?;
        Self::open(CStr::from_bytes_with_nul(text.as_bytes()).map_err(|_| Errno::EINVAL)?)
    }

    fn read(&self, into: &mut [u8]) -> Result<usize, Errno> {
        loop {
            // SAFETY: the buffer is writable for its length.
            match unsafe { syscall!(Sysno::read, self.number(), into.as_mut_ptr(), into.len()) } {
                Err(Errno::EINTR) => {}
                result => return result,
            }
        }
    }

    pub fn read_at(&self, into: &mut [u8], offset: usize) -> Result<usize, Errno> {
        // SAFETY: the buffer is writable for its length.
        unsafe { syscall!(Sysno::pread64, self.number(), into.as_mut_ptr(), into.len(), offset) }
    }

    /// # Safety
    /// `argument` must be what `request` expects.
    pub unsafe fn control<T>(&self, request: usize, argument: &mut T) -> Result<usize, Errno> {
        // SAFETY: the caller's promise.
        unsafe { syscall!(Sysno::ioctl, self.number(), request, &raw mut *argument) }
    }

    /// Visits each entry of this directory whose name is a number.
    pub fn for_each_number(&self, mut visit: impl FnMut(u32)) -> Result<(), Errno> {
        const LEN: usize = core::mem::offset_of!(libc::dirent64, d_reclen);
        const NAME: usize = core::mem::offset_of!(libc::dirent64, d_name);
        let mut buffer = [0u8; 2048];
        loop {
            let into = buffer.as_mut_ptr();
            // SAFETY: the buffer is writable for its length.
            let filled = unsafe { syscall!(Sysno::getdents64, self.number(), into, buffer.len()) }?;
            if filled == 0 {
                return Ok(());
            }
            let mut rest = &buffer[..filled];
            while !rest.is_empty() {
                let name = CStr::from_bytes_until_nul(&rest[NAME..]).unwrap_or_default();
                if let Some(number) = super::number(name.to_bytes(), 10) {
                    visit(number as u32);
                }
                rest = &rest[u16::from_ne_bytes([rest[LEN], rest[LEN + 1]]).into()..];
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
