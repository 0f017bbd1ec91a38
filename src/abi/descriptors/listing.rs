//! Asks the kernel which descriptors are open, and what they are.

use super::detours;
use super::origins::{self, MOST_DESCRIPTORS, Origin};
use crate::report;
use crate::sys::context::seccomp;
use crate::sys::proc::File;
use crate::sys::process;
use crate::sys::process::files::{Fd, Path, Text};
use core::fmt::Write;
use heapward_wire::record::Descriptor;
use syscalls::Sysno;

/// The main thread may have ended, and then `/proc/self` shows none.
const DIRECTORY: &core::ffi::CStr = c"/proc/thread-self/fd";

type Address = [u8; size_of::<libc::sockaddr_storage>()];

/// In the order of their numbers.
pub fn for_each_open(visit: impl FnMut(Fd)) {
    let mut end = 0;
    let listed =
        File::open(DIRECTORY).and_then(|list| list.for_each_number(|number| end = end.max(number as usize + 1)));
    // A program that leaks them may have left us none to read the list with.
    if listed.is_err() {
        end = process::soft_limit(libc::RLIMIT_NOFILE).min(MOST_DESCRIPTORS);
    }
    (0..end).map(Fd).filter(|fd| fd.control(libc::F_GETFD, 0).is_ok()).for_each(visit);
}

pub fn report(lists_standard: bool) {
    if [Sysno::fcntl, Sysno::fstat].into_iter().any(seccomp::punishes) {
        return report::notice(format_args!("open descriptors were not listed, because a seccomp filter forbids it"));
    }
    let (mut open, mut standard) = (0, 0);
    for_each_open(|fd| {
        if report::is_copy_of_stderr(fd) {
            return;
        }
        let is_standard = fd.0 <= Fd::STDERR.0;
        open += 1;
        standard += u32::from(is_standard);
        if lists_standard || !is_standard {
            describe(fd);
        }
    });
    report::descriptors_done(open, standard);
}

fn describe(fd: Fd) {
    let (mut link, mut target) = (Text::<64>::new(), Path::new());
    let _ = write!(link.push(DIRECTORY.to_bytes()), "/{}", fd.0);
    target.read_link(link.c_str());
    let (mut own, mut peer) = ([0; _], [0; _]);
    let addresses = [address(Sysno::getsockname, fd, &mut own), address(Sysno::getpeername, fd, &mut peer)];
    let origin = origins::of(fd);
    let opened = match origin {
        Some(Origin::Call(function, stack)) => detours::name(function).map(|name| (name, stack)),
        _ => None,
    };
    let inherited = matches!(origin, Some(Origin::Inherited));
    let descriptor = Descriptor { number: fd.0 as u32, target: target.bytes(), addresses, inherited, opened: None };
    report::descriptor(descriptor, opened);
}

fn address(question: Sysno, fd: Fd, buffer: &mut Address) -> &[u8] {
    let mut len = buffer.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most that many bytes, and the length.
    let answer = unsafe { permitted!(question, fd.0, buffer.as_mut_ptr(), &raw mut len) };
    &buffer[..answer.map_or(0, |_| buffer.len().min(len as usize))]
}
