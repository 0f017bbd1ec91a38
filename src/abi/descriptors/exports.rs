//! Exports that exist only so that a detour can be put behind them. Without one, each is a jump to
//! libc. They are much smaller than those of `watched!`, because every process maps them.

use crate::sys::symbols;
use crate::sys::symbols::hook::{Exit, Registers, general_entry};
use crate::sys::symbols::version::{Version, export};
use core::ffi::CStr;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

macro_rules! entry {
    ($(#[$attribute:meta])* $name:ident) => {
        $(#[$attribute])*
        #[unsafe(naked)]
        #[allow(non_snake_case)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc; mov r11d, {}; jmp {}; .cfi_endproc",
                const Index::$name as u32,
                sym forward,
            )
        }
    };
}

macro_rules! exports {
    ($($name:ident $(($($version:tt)+))?),+ $(,)?) => {
        #[allow(non_camel_case_types)]
        enum Index { $($name),+ }

        /// One text, so that it needs no relocation.
        const NAMES: &str = concat!($(stringify!($name), "\0"),+);
        const COUNT: usize = [$(Index::$name),+].len();

        $(export!($name ($($($version)+)?), entry { $name });)+
    };
}

exports! {
    dup, fcntl, fcntl64, __fcntl(hidden "GLIBC_2.2.5"),
    pipe, pipe2, __pipe(hidden "GLIBC_2.2.5"), popen, _IO_popen(hidden "GLIBC_2.2.5"),
    socket, socketpair, accept, accept4,
    mkstemp, mkstemp64, mkostemp, mkostemp64, tmpfile, tmpfile64, memfd_create, shm_open,
    eventfd, epoll_create, epoll_create1, timerfd_create, signalfd, inotify_init, inotify_init1,
}

/// Where each goes, from its first call on.
static TARGETS: [AtomicUsize; COUNT] = [const { AtomicUsize::new(0) }; COUNT];

/// Takes the index in `r11`. A program's library may use one of these names for a function of its
/// own, so every register that can hold an argument is left alone.
#[unsafe(naked)]
unsafe extern "C" fn forward() {
    core::arch::naked_asm!(
        ".cfi_startproc",
        "lea r10, [rip + {targets}]",
        "mov r10, [r10 + 8 * r11]",
        "test r10, r10",
        "jz {first_call}",
        "jmp r10",
        ".cfi_endproc",
        targets = sym TARGETS,
        first_call = sym first_call,
    )
}

general_entry!(first_call => look_up);

extern "C" fn look_up(_: &mut Registers, index: usize) -> Exit {
    let name = NAMES.as_bytes().split_inclusive(|&byte| byte == 0).nth(index).unwrap_or(b"\0");
    // SAFETY: each piece ends with its only zero.
    let name = unsafe { CStr::from_bytes_with_nul_unchecked(name) };
    let target = symbols::next_up_to_libc(name, Version::DEFAULT).expect("libc defines it");
    TARGETS[index].store(target, Relaxed);
    Exit { result: 0, target }
}
