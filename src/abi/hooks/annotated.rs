//! Memory that the program has annotated gets its contents back before the kernel does anything to it.

use crate::check::annotations::{self, span};
use crate::sys::memory::PAGE;
use libc::{SYS_madvise, SYS_mmap, SYS_mprotect, SYS_mremap, SYS_munmap, SYS_pkey_mprotect};

/// Takes any system call, with at least its first five arguments.
#[cold]
#[inline(never)]
#[expect(non_upper_case_globals, reason = "the kernel's names")]
pub fn before_call(number: i64, arguments: &[usize]) {
    let &[start, len, third, flags, target, ..] = arguments else { return };
    let pages = |start, len: usize| span(start, len.saturating_add(PAGE - 1) & !(PAGE - 1));
    let (changed, released) = match number {
        SYS_mprotect | SYS_pkey_mprotect | SYS_madvise => (pages(start, len), 0..0),
        SYS_mmap if flags as i32 & libc::MAP_FIXED == 0 => (0..0, 0..0),
        SYS_mmap | SYS_munmap => (0..0, pages(start, len)),
        SYS_mremap if flags as i32 & libc::MREMAP_FIXED != 0 => (pages(target, third), pages(start, len)),
        SYS_mremap => (0..0, pages(start, len)),
        _ => return,
    };
    annotations::before_mapping_changes(changed);
    annotations::before_release(released);
}
