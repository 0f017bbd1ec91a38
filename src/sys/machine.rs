//! How much memory this process can have.

use super::proc::{File, number};
use super::process::files::Text;
use core::ops::ControlFlow;
use syscalls::Sysno;

/// The machine's memory, or the limit of this process's control group if that is lower.
#[cold]
pub fn memory() -> usize {
    // SAFETY: a plain C structure, which the kernel fills in.
    let installed = unsafe {
        let mut info: libc::sysinfo = core::mem::zeroed();
        permitted!(Sysno::sysinfo, &raw mut info).map(|_| info.totalram as usize * info.mem_unit as usize)
    };
    let limits = [installed.ok().filter(|&bytes| bytes != 0), group_limit()];
    limits.into_iter().flatten().min().unwrap_or(usize::MAX)
}

/// The lowest limit of the group and its ancestors. A container may see only the last of them.
fn group_limit() -> Option<usize> {
    let mut lowest = None;
    let visit = |line: &[u8]| {
        let mut fields = line.splitn(3, |&byte| byte == b':').skip(1);
        let (root, file): (&[u8], &[u8]) = match fields.next() {
            Some(b"") => (b"/sys/fs/cgroup", b"/memory.max"),
            Some(b"memory") => (b"/sys/fs/cgroup/memory", b"/memory.limit_in_bytes"),
            _ => return ControlFlow::<()>::Continue(()),
        };
        let group = fields.next().unwrap_or_default();
        for end in (0..=group.len()).filter(|&end| group.get(end).is_none_or(|&byte| byte == b'/')) {
            let limit = number_in(Text::<320>::new().push(root).push(&group[..end]).push(file).c_str());
            lowest = [lowest, limit].into_iter().flatten().min();
        }
        ControlFlow::Continue(())
    };
    File::open(c"/proc/self/cgroup").ok()?.for_each_line(&mut [0; 256], visit).ok()?;
    lowest
}

fn number_in(path: &core::ffi::CStr) -> Option<usize> {
    File::open(path).ok()?.for_each_line(&mut [0; 32], |line| ControlFlow::Break(number(line, 10))).ok()??
}
