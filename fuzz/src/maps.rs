#![no_main]
#![allow(unused, reason = "the library's modules are included whole")]

#[path = "../../src/sys/proc/fields.rs"]
mod fields;
#[path = "../../src/sys/proc/file.rs"]
mod file;
#[path = "../../src/sys/proc/maps.rs"]
mod maps;

/// Stands in for a question to the kernel, which parsing does not ask.
mod residency {
    pub fn may_swap_be_in_use() -> bool {
        false
    }
}

/// Stands in for the library's descriptors, which would bring in most of `sys`.
mod sys {
    pub mod process {
        pub mod files {
            #[derive(Clone, Copy)]
            pub struct Fd(pub usize);
            pub struct Owned(pub Fd);

            impl Owned {
                pub fn open(path: &std::ffi::CStr, flags: i32, _mode: u32) -> Result<Self, syscalls::Errno> {
                    // SAFETY: the path is terminated.
                    unsafe { syscalls::syscall!(syscalls::Sysno::open, path.as_ptr(), flags) }.map(|fd| Self(Fd(fd)))
                }
            }

            impl Drop for Owned {
                fn drop(&mut self) {
                    // SAFETY: the descriptor is ours.
                    unsafe { libc::close(self.0.0 as i32) };
                }
            }
        }
    }
}

use fields::{number, take_field};
use file::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::os::fd::AsRawFd;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let mut copy = tempfile::tempfile().unwrap();
    copy.write_all(text).unwrap();
    let file = File::open_formatted(format_args!("/proc/self/fd/{}", copy.as_raw_fd())).unwrap();
    let room = 1 + text.len() % 128;
    let mut expected = text.split_inclusive(|&byte| byte == b'\n');
    let visit = |line: &[u8]| {
        let whole = expected.next().unwrap();
        let whole = whole.strip_suffix(b"\n").unwrap_or(whole);
        assert_eq!(line, &whole[..room.min(whole.len())]);
        assert!(maps::Mapping::parse(line).is_none_or(|mapping| line.ends_with(mapping.name)));
        ControlFlow::<()>::Continue(())
    };
    file.for_each_line(&mut vec![0; room], visit).unwrap();
    assert_eq!(expected.next(), None);
});
