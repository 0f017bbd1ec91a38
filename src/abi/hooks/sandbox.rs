//! Watches the program install seccomp filters, so that we never run into one that kills.

use crate::abi::start;
use crate::sys::context::call::{Call, Continuation, forward, hooked};
use crate::sys::context::seccomp::{self, Sandbox};
use crate::sys::signal::is_readable;
use crate::sys::{cpu, lock, memory, options, process, thread};
use crate::{check, heap, leak, report};
use heapward_wire::finding::Unchecked;
use libc::{SECCOMP_MODE_FILTER, SECCOMP_MODE_STRICT, sock_filter, sock_fprog};
use libc::{SECCOMP_SET_MODE_FILTER, SECCOMP_SET_MODE_STRICT};
use syscalls::Sysno;

const SET_SECCOMP: u32 = libc::PR_SET_SECCOMP as u32;
const SET_TSC: u32 = libc::PR_SET_TSC as u32;
/// glibc's heap has about this much in hand, and programs get by on it in a sandbox.
const HEAP_IN_HAND: usize = 128 << 10;

hooked!(#[unsafe(no_mangle)] fn prctl => on_prctl);

extern "C" fn on_prctl(call: &mut Call) -> Continuation {
    let [option, mode, filter, ..] = call.arguments;
    match intercept(Sysno::prctl as usize, [option, mode, filter]) {
        Some(result) => Continuation::answer(result),
        None => forward!(prctl),
    }
}

/// If the call would install a filter, makes it and returns its result.
#[inline(never)]
pub fn intercept(number: usize, [first, second, third]: [usize; 3]) -> Option<usize> {
    let (call, mode) = match (number as i64, first as u32) {
        (libc::SYS_prctl, SET_TSC) if second as i32 == libc::PR_TSC_SIGSEGV => {
            cpu::give_up_clock();
            return None;
        }
        (libc::SYS_prctl, SET_SECCOMP) => (Sysno::prctl, second as u32),
        // Flags make this one invalid, which is how libseccomp probes for the call.
        (libc::SYS_seccomp, SECCOMP_SET_MODE_STRICT) if second as u32 == 0 => (Sysno::seccomp, SECCOMP_MODE_STRICT),
        (libc::SYS_seccomp, SECCOMP_SET_MODE_FILTER) => (Sysno::seccomp, SECCOMP_MODE_FILTER),
        _ => return None,
    };
    if check::is_on() && leak::is_foreign_child() {
        return None;
    }
    install(call, mode, [first, second, third])
}

#[inline(never)]
fn install(call: Sysno, mode: u32, [first, second, third]: [usize; 3]) -> Option<usize> {
    let sandbox = match mode {
        SECCOMP_MODE_STRICT => Sandbox::Strict,
        SECCOMP_MODE_FILTER => Sandbox::Filter(filter_at(third)?),
        _ => return None,
    };
    // Afterwards even saying so could be fatal.
    if sandbox.would_forbid_scan() && options::get().leaks && leak::may_act() {
        report::not_checked(Unchecked::Sandboxed);
    }
    if sandbox.would_punish(Sysno::mmap) {
        stock_up();
    }
    // Strict mode also forbids reading the processor's clock.
    if mode == SECCOMP_MODE_STRICT {
        cpu::give_up_clock();
    }
    let is_synchronized = call == Sysno::seccomp && second as u64 & libc::SECCOMP_FILTER_FLAG_TSYNC != 0;
    let binds_all = process::is_owner() && (thread::is_alone() || is_synchronized);
    // SAFETY: it is the call that the program asked for.
    let result = unsafe { syscalls::syscall!(call, first, second, third, 0, 0) };
    if result.is_ok() {
        sandbox.note_installed(binds_all);
        memory::test_purging_again();
    }
    Some(thread::c_result(result))
}

/// Makes the heap take now what it will not be able to ask for. Earlier blocks may all have been guarded.
fn stock_up() {
    start::ensure();
    if !lock::in_critical_section() {
        heap::with_cache(|cache| heap::reserve_ahead(cache, HEAP_IN_HAND));
    }
}

/// `None` if the kernel will refuse the pointer, as it does when a library probes for support.
fn filter_at<'a>(addr: usize) -> Option<&'a [sock_filter]> {
    let can_read = |start: usize, words: usize| {
        // An earlier filter may forbid the test. Probes for support pass null.
        let is_readable = |addr| if seccomp::punishes(Sysno::rt_sigprocmask) { start != 0 } else { is_readable(addr) };
        start.is_multiple_of(align_of::<sock_filter>())
            && (0..words).all(|word| is_readable(start + word * size_of::<u64>()))
    };
    // SAFETY: the kernel has just read these bytes.
    let program = can_read(addr, 2).then(|| unsafe { (addr as *const sock_fprog).read_unaligned() })?;
    let len = usize::from(program.len);
    // SAFETY: likewise.
    (len != 0 && can_read(program.filter as usize, len))
        .then(|| unsafe { core::slice::from_raw_parts(program.filter, len) })
}
