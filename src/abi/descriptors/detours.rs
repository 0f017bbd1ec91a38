//! Stand-ins for the functions that open a descriptor. Each calls the real one and notes its result.

use super::origins::{self, Origin};
use crate::stack;
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::context::image;
use crate::sys::process::files::Fd;
use crate::sys::{process, thread};
use core::ffi::{CStr, c_int};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// How a function hands over what it has opened.
#[derive(Clone, Copy)]
enum Gives {
    Number,
    /// The same, unless that is its first argument.
    OtherNumber,
    /// The same, for the commands of `fcntl` that copy.
    Copy,
    /// Two numbers, at this argument.
    Pair(u8),
    Stream,
    Directory,
}

macro_rules! functions {
    (@each $name:ident, $gives:expr) => { $gives };
    ($($gives:expr => $($name:ident)+;)+) => {
        const TEXT: &str = concat!($($(stringify!($name), " ",)+)+);
        const COUNT: usize = [$($(stringify!($name),)+)+].len();
        // Statics with no pointer in them need no relocation, and stay out of `fast` mode's pages.
        #[unsafe(link_section = ".rodata._detours")]
        static NAMES: [u8; TEXT.len()] = *TEXT.as_bytes().first_chunk().unwrap();
        #[unsafe(link_section = ".rodata._detours")]
        static GIVES: [Gives; COUNT] = [$($(functions!(@each $name, $gives),)+)+];
    };
}

functions! {
    Gives::Number => open open64 __open __open64 __open_2 __open64_2 openat openat64 __openat_2 __openat64_2;
    Gives::Number => creat creat64 mkstemp mkstemp64 mkostemp mkostemp64 memfd_create shm_open dup;
    Gives::Number => socket accept accept4 eventfd epoll_create epoll_create1 timerfd_create inotify_init inotify_init1;
    Gives::OtherNumber => dup2 __dup2 dup3 signalfd;
    Gives::Copy => fcntl fcntl64 __fcntl;
    Gives::Pair(0) => pipe __pipe pipe2;
    Gives::Pair(3) => socketpair;
    Gives::Stream => fopen fopen64 _IO_fopen freopen freopen64 tmpfile tmpfile64 popen _IO_popen;
    Gives::Directory => opendir;
}

const ENTRY_BYTES: usize = 16;

static REAL: [AtomicUsize; COUNT] = [const { AtomicUsize::new(0) }; COUNT];

fn names() -> impl Iterator<Item = &'static [u8]> {
    NAMES.split(|&byte| byte == b' ').take(COUNT)
}

pub fn name(function: u32) -> Option<&'static str> {
    str::from_utf8(names().nth(function as usize)?).ok()
}

/// Where calls of `name` should go, if `real` is its definition. Only libc's is sure to be the
/// function that the table means.
pub fn detour(name: &CStr, real: usize) -> usize {
    let index = names().position(|known| known == name.to_bytes());
    index.filter(|_| image::libc().contains(&real)).map_or(real, |index| {
        REAL[index].store(real, Relaxed);
        (entries as *const () as usize).next_multiple_of(ENTRY_BYTES) + index * ENTRY_BYTES
    })
}

/// One for each function, which passes its index on.
#[unsafe(naked)]
unsafe extern "C" fn entries() {
    core::arch::naked_asm!(
        ".cfi_startproc",
        ".set .Ldetour_index, 0",
        ".rept {count}",
        ".balign {bytes}",
        "mov eax, offset .Ldetour_index",
        "jmp {stub}",
        ".set .Ldetour_index, .Ldetour_index + 1",
        ".endr",
        ".cfi_endproc",
        count = const COUNT,
        bytes = const ENTRY_BYTES,
        stub = sym stub,
    )
}

hooked!(fn stub => on_call);

/// A cancellation unwinds through this frame, so it must own nothing.
extern "C" fn on_call(call: &mut Call) -> Continuation {
    type Function = unsafe extern "C" fn(usize, ...) -> usize;
    let (gives, real) = (GIVES[call.index], REAL[call.index].load(Relaxed));
    let [first, second, third, fourth, fifth, sixth] = call.arguments;
    // SAFETY: it is the function that the program called, and takes no more than these.
    let result = unsafe { core::mem::transmute::<usize, Function>(real)(first, second, third, fourth, fifth, sixth) };
    let errno = thread::errno();
    // SAFETY: the table says what the function gives.
    let opened = unsafe { opened(gives, &call.arguments, result) };
    // A child of `vfork` has our table, but descriptors of its own.
    if opened[0] >= 0 && process::is_owner() {
        let origin = Origin::Call(call.index as u32, stack::capture(call.caller()));
        opened
            .into_iter()
            .filter_map(|number| number.try_into().ok())
            .for_each(|number| origins::note(Fd(number), origin));
    }
    thread::set_errno(errno);
    Continuation::answer(result)
}

/// The new descriptors, padded with negative numbers.
///
/// # Safety
/// A function that `gives` must just have returned `result` for these arguments.
unsafe fn opened(gives: Gives, arguments: &[usize; 6], result: usize) -> [c_int; 2] {
    let number = match gives {
        Gives::Number => result as c_int,
        Gives::OtherNumber if result as c_int != arguments[0] as c_int => result as c_int,
        Gives::Copy if matches!(arguments[1] as c_int, libc::F_DUPFD | libc::F_DUPFD_CLOEXEC) => result as c_int,
        Gives::Pair(at) if result as c_int == 0 => {
            // SAFETY: the kernel has just written there.
            return unsafe { (arguments[usize::from(at)] as *const [c_int; 2]).read_unaligned() };
        }
        // SAFETY: the stream is open.
        Gives::Stream if result != 0 => unsafe { libc::fileno(result as _) },
        // SAFETY: so is the directory.
        Gives::Directory if result != 0 => unsafe { libc::dirfd(result as _) },
        _ => -1,
    };
    [number, -1]
}
