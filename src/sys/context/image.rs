//! Where the library itself, libc and other modules lie.

use crate::sys::loader;
use core::arch::asm;
use core::ops::Range;
use libc::{Elf64_Ehdr, Elf64_Phdr};

unsafe extern "C" {
    static __ehdr_start: Elf64_Ehdr;
}

// Only its place matters.
core::arch::global_asm!(
    ".pushsection .tdata,\"awT\",@progbits",
    ".globl heapward_tls_anchor",
    ".hidden heapward_tls_anchor",
    "heapward_tls_anchor:",
    ".popsection",
);

pub fn libc() -> Range<usize> {
    // SAFETY: returns a constant string. Unlike a function's address, it cannot be in another module.
    let constant = unsafe { libc::gnu_get_libc_version() } as usize;
    module_at(constant).unwrap_or(0..0)
}

/// The addresses of the module that holds `addr`, zeroed data included.
pub fn module_at(addr: usize) -> Option<Range<usize>> {
    loader::find(addr)?.range()
}

fn own_segments(kind: u32) -> impl Iterator<Item = &'static Elf64_Phdr> {
    // SAFETY: the linker maps our file header and the program headers that it describes.
    let headers = unsafe {
        let first = (&raw const __ehdr_start).byte_add(__ehdr_start.e_phoff as usize);
        core::slice::from_raw_parts(first.cast::<Elf64_Phdr>(), __ehdr_start.e_phnum.into())
    };
    headers.iter().filter(move |header| header.p_type == kind)
}

pub fn own_image() -> Range<usize> {
    let start = &raw const __ehdr_start as usize;
    let ends = own_segments(libc::PT_LOAD).map(|header| header.p_vaddr + header.p_memsz);
    start..start + ends.max().unwrap_or(0) as usize
}

/// The library's thread-local words in the thread with this thread pointer.
pub fn own_tls(thread_pointer: usize) -> Range<usize> {
    let offset: isize;
    // SAFETY: the anchor's offset from the thread pointer, less its offset in our block.
    unsafe {
        asm!(
            "mov {0}, [rip + heapward_tls_anchor@GOTTPOFF]",
            "sub {0}, offset heapward_tls_anchor@DTPOFF",
            out(reg) offset,
            options(nostack, nomem, pure),
        );
    }
    let start = thread_pointer.wrapping_add_signed(offset);
    let len = own_segments(libc::PT_TLS).map(|header| header.p_memsz);
    start..start + len.sum::<u64>() as usize
}
