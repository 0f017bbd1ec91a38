//! Watches the program install seccomp filters, so that we never run into one that kills.

use crate::sys::context::call::{Call, Onward, hooked, onward};
use crate::sys::context::seccomp::Sandbox;
use crate::sys::signal::is_readable;
use crate::sys::{options, thread};
use crate::{check, leak, report};
use heapward_wire::finding::Unchecked;
use libc::{SECCOMP_MODE_FILTER, SECCOMP_MODE_STRICT, sock_filter, sock_fprog};
use libc::{SECCOMP_SET_MODE_FILTER, SECCOMP_SET_MODE_STRICT};
use syscalls::Sysno;

const SET_SECCOMP: u32 = libc::PR_SET_SECCOMP as u32;

hooked!(#[unsafe(no_mangle)] fn prctl => on_prctl);
hooked!(#[unsafe(no_mangle)] fn syscall => on_syscall);

extern "C" fn on_prctl(call: &mut Call) -> Onward {
    let [option, mode, filter, ..] = call.arguments;
    match installs(Sysno::prctl as usize, [option, mode, filter]) {
        Some(result) => Onward::answer(result),
        None => onward!(prctl),
    }
}

extern "C" fn on_syscall(call: &mut Call) -> Onward {
    let [number, first, second, third, ..] = call.arguments;
    match installs(number, [first, second, third]) {
        Some(result) => Onward::answer(result),
        None => onward!(syscall),
    }
}

/// If the call would install a filter, makes it and returns its result.
fn installs(number: usize, [first, second, third]: [usize; 3]) -> Option<usize> {
    let (call, mode) = match (number as i64, first as u32) {
        (libc::SYS_prctl, SET_SECCOMP) => (Sysno::prctl, second as u32),
        // Flags make this one invalid, which is how libseccomp probes for the call.
        (libc::SYS_seccomp, SECCOMP_SET_MODE_STRICT) if second as u32 == 0 => (Sysno::seccomp, SECCOMP_MODE_STRICT),
        (libc::SYS_seccomp, SECCOMP_SET_MODE_FILTER) => (Sysno::seccomp, SECCOMP_MODE_FILTER),
        _ => return None,
    };
    if check::is_on() && leak::is_foreign_child() {
        return None;
    }
    let sandbox = match mode {
        SECCOMP_MODE_STRICT => Sandbox::Strict,
        SECCOMP_MODE_FILTER => Sandbox::Filter(filter_at(third)?),
        _ => return None,
    };
    // Afterwards even saying so could be fatal.
    if sandbox.would_forbid_scan() && options::get().leaks && leak::may_act() {
        report::not_checked(Unchecked::Sandboxed);
    }
    // SAFETY: it is the call that the program asked for.
    let result = unsafe { syscalls::syscall!(call, first, second, third, 0, 0) };
    match result {
        Ok(_) => sandbox.note_installed(),
        Err(error) => thread::set_errno(error.into_raw()),
    }
    Some(result.unwrap_or(usize::MAX))
}

/// `None` if the kernel will refuse the pointer, as it does when a library probes for support.
fn filter_at<'a>(addr: usize) -> Option<&'a [sock_filter]> {
    let can_read = |start: usize, words: usize| {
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
