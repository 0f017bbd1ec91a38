//! Which pages are in memory, by `mincore`. For a shared mapping that includes pages which this
//! process has no page table entry for.

use super::{File, number, take_field};
use crate::sys::context::seccomp;
use crate::sys::memory::{self, PAGE};
use core::ops::ControlFlow::{Break, Continue};
use syscalls::{Sysno, syscall};

/// Whether the kernel's answers mean anything: it must know of the page that we run on.
pub fn is_known() -> bool {
    let mut flag = [0];
    if !seccomp::punishes(Sysno::mincore) {
        memory::find_resident(&raw const flag as usize & !(PAGE - 1), &mut flag);
    }
    flag[0] & 1 != 0
}

/// Sets a flag to 1 for each resident page from `start` on, and to 0 for the others. With no answer
/// all count as resident. [`is_known`] must be true.
pub fn find(start: usize, flags: &mut [u8]) {
    flags.fill(1);
    memory::find_resident(start, flags);
    flags.iter_mut().for_each(|flag| *flag &= 1);
}

/// False if none of this process's private memory is in swap, so that it is resident or empty.
pub fn may_have_swapped() -> bool {
    let visit = |mut line: &[u8]| match take_field(&mut line) {
        b"VmSwap:" => Break(number(take_field(&mut line), 10)),
        _ => Continue(()),
    };
    let swapped = |file: File| file.for_each_line(&mut [0; 1024], visit);
    may_swap_be_in_use() && File::open(c"/proc/thread-self/status").and_then(swapped) != Ok(Some(Some(0)))
}

/// False if nothing on this machine is in swap.
pub fn may_swap_be_in_use() -> bool {
    // SAFETY: a plain C structure, which the kernel fills in.
    let mut machine: libc::sysinfo = unsafe { core::mem::zeroed() };
    if !seccomp::punishes(Sysno::sysinfo) {
        // SAFETY: as above.
        let _ = unsafe { syscall!(Sysno::sysinfo, &raw mut machine) };
    }
    machine.totalram == 0 || machine.freeswap != machine.totalswap
}
