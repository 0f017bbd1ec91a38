//! `mlockall`. The kernel holds the whole address space against `RLIMIT_MEMLOCK`, and the library's
//! sparse tables alone exceed the usual limit. So where one applies, only the program's part is locked.

use crate::abi::start;
use crate::check;
use crate::heap::{self, Mapping, Role};
use crate::sys::context::call::watched;
use crate::sys::context::image;
use crate::sys::memory::PAGE;
use crate::sys::proc::maps;
use crate::sys::{lock, locked, private, process, thread};
use core::ffi::c_int;
use core::ops::{ControlFlow, Range};
use libc::{MCL_CURRENT, MCL_FUTURE, MCL_ONFAULT};
use syscalls::{Errno, Sysno, syscall};

#[unsafe(no_mangle)]
pub extern "C" fn mlockall(flags: c_int) -> c_int {
    start::ensure();
    let limit = locked::limit();
    let is_valid = flags & !(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0;
    // Only `fast` mode is for programs that cannot afford a page fault.
    let prefaults = !check::is_on() && flags & MCL_ONFAULT == 0;
    let result = match limit.filter(|_| is_valid && flags & MCL_CURRENT != 0 && !lock::held_by_this_thread()) {
        Some(limit) => lock_programs_part(flags, limit, prefaults),
        None => ask_kernel(flags),
    };
    if result.is_ok() {
        locked::note_locked(flags, limit, prefaults);
        check::share_out_quarantine();
    }
    thread::c_result(result.map(|()| 0)) as c_int
}

#[unsafe(no_mangle)]
pub extern "C" fn munlockall() -> c_int {
    locked::note_unlocked();
    // SAFETY: the call that the program asked for.
    thread::c_result(unsafe { syscall!(Sysno::munlockall) }) as c_int
}

watched! {
    setuid, seteuid => |call| before_becoming(call.arguments[0]);
    setreuid, setresuid => |call| before_becoming(call.arguments[1]);
}

/// Daemons lock their memory as root and then become another `user`, to whom the limit applies.
pub fn before_becoming(user: usize) {
    if locked::is_all_locked() && !matches!(user as u32, 0 | u32::MAX) {
        come_under_limit();
    }
}

#[cold]
#[inline(never)]
fn come_under_limit() {
    let limit = process::soft_limit(libc::RLIMIT_MEMLOCK);
    if limit == usize::MAX || !process::is_owner() || lock::held_by_this_thread() || !locked::note_limit(limit) {
        return;
    }
    check::share_out_quarantine();
    shrink_heap();
    // The pages stay resident. Without `/proc` they stay locked too.
    let _ = for_each_part(|pages, owner| {
        if owner != Owner::Program {
            locked::unlock(pages);
        }
    });
}

fn shrink_heap() {
    heap::with_cache(|cache| {
        check::drain_quarantine(cache);
        heap::trim_unasked(cache);
    });
}

fn ask_kernel(flags: c_int) -> Result<(), Errno> {
    // SAFETY: changes no contents.
    unsafe { syscall!(Sysno::mlockall, flags) }.map(drop)
}

#[inline(never)]
fn lock_programs_part(flags: c_int, limit: usize, prefaults: bool) -> Result<(), Errno> {
    shrink_heap();
    let mut needed = 0;
    if for_each_part(|pages, owner| needed += if owner == Owner::Program { pages.len() } else { 0 }).is_err() {
        return ask_kernel(flags);
    }
    if needed > limit {
        return Err(Errno::ENOMEM);
    }
    if flags & MCL_FUTURE != 0 {
        ask_kernel(flags & !MCL_CURRENT)?;
    } else if locked::is_future_locked() {
        munlockall();
    }
    for_each_part(|pages, owner| match owner {
        Owner::Program => locked::lock(pages, flags & MCL_ONFAULT != 0),
        Owner::Library { writable } if prefaults => locked::prefault(pages, writable),
        Owner::Library { .. } => {}
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Program,
    Library { writable: bool },
}

/// Visits the address space. The kernel may have merged a mapping of ours with its neighbours.
fn for_each_part(mut visit: impl FnMut(Range<usize>, Owner)) -> Result<(), Errno> {
    let parts = maps::for_each(&mut [0; 512], |mapping| {
        let mut rest = mapping.range.clone();
        while let Some(ours) = first_of_ours_in(&rest) {
            visit(rest.start..ours.start, Owner::Program);
            visit(ours.clone(), Owner::Library { writable: mapping.writable });
            rest.start = ours.end;
        }
        visit(rest, Owner::Program);
        ControlFlow::<()>::Continue(())
    });
    parts.map(drop)
}

fn first_of_ours_in(range: &Range<usize>) -> Option<Range<usize>> {
    let mut first: Option<Range<usize>> = None;
    let mut consider = |ours: Range<usize>| {
        let shared = ours.start.max(range.start)..ours.end.next_multiple_of(PAGE).min(range.end);
        if !shared.is_empty() && first.as_ref().is_none_or(|first| shared.start < first.start) {
            first = Some(shared);
        }
    };
    consider(image::own_image());
    consider(check::faults::alternate_stack::range());
    private::for_each_mapping(&mut consider);
    crate::probe::for_each_image(&mut consider);
    Mapping::all().filter(|mapping| mapping.role() == Role::Pool).for_each(|pool| consider(pool.range()));
    first
}
