//! Exports that exist only so that a detour can be put behind them. Without one, each is a jump to
//! libc. They are much smaller than those of `watched!`, because every process maps them.

use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::symbols;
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
                ".cfi_startproc; mov eax, {}; jmp {}; .cfi_endproc",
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

/// Takes the index in `rax`, which for `fcntl` must then say that no vector register is used.
#[unsafe(naked)]
unsafe extern "C" fn forward() {
    core::arch::naked_asm!(
        ".cfi_startproc",
        "lea r11, [rip + {targets}]",
        "mov r11, [r11 + 8 * rax]",
        "test r11, r11",
        "jz {first_call}",
        "xor eax, eax",
        "jmp r11",
        ".cfi_endproc",
        targets = sym TARGETS,
        first_call = sym first_call,
    )
}

hooked!(fn first_call => look_up);

extern "C" fn look_up(call: &mut Call) -> Continuation {
    let name = NAMES.as_bytes().split_inclusive(|&byte| byte == 0).nth(call.index).unwrap_or(b"\0");
    // SAFETY: each piece ends with its only zero.
    let name = unsafe { CStr::from_bytes_with_nul_unchecked(name) };
    let target = symbols::next_up_to_libc(name, Version::DEFAULT).expect("libc defines it");
    TARGETS[call.index].store(target, Relaxed);
    // SAFETY: it leads to the function that the program called.
    unsafe { Continuation::to(forward as *const () as usize) }
}
