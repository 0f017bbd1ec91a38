//! When a process must go without probes.

use crate::sys::context::seccomp;
use crate::sys::proc::status;
use crate::sys::process::files;
use crate::sys::{options, probe_call};
use heapward_wire::probes::coverage::Obstacle;

/// By the start of their names. Tracers such as strace set no breakpoints.
const DEBUGGERS: [&[u8]; 6] = [b"gdb", b"lldb", b"rr", b"dlv", b"cuda-gdb", b"rocgdb"];

pub fn check() -> Result<(), Obstacle> {
    // A filter may kill a process that asks for executable memory, or starts another.
    if seccomp::is_installed() {
        return Err(Obstacle::Sandboxed);
    }
    // Signal handlers return through code of ours, and some calls are made by hand.
    if probe_call::has_shadow_stack() {
        return Err(Obstacle::ShadowStack);
    }
    let (status, options) = (status::own(), options::get());
    if status.seccomp_filters > options.known_filters {
        return Err(Obstacle::Sandboxed);
    }
    let is_debugger = |name: &[u8]| DEBUGGERS.iter().any(|debugger| name.starts_with(debugger));
    if status.tracer != 0 && !options.probes_in_debugger && status::name_is(status.tracer, is_debugger) {
        return Err(Obstacle::Debugger);
    }
    Ok(())
}

/// After `unshare`, the first child is the first process of a pid namespace, which ends with it.
pub fn may_start_child() -> bool {
    let identity = |path| files::status(path).map(|status| status.st_ino);
    let own = identity(c"/proc/thread-self/ns/pid");
    let is_listed = files::read_link(c"/proc/thread-self/ns/pid", &mut [0; 1]) != 0;
    !is_listed || own == identity(c"/proc/thread-self/ns/pid_for_children")
}
