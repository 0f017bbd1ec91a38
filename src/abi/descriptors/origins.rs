//! Where each descriptor came from. libc closes many without our knowing, so no `close` is watched:
//! an entry holds for as long as its number leads to the same file.

use crate::stack::{GOLDEN, StackId};
use crate::sys::process::files::Fd;
use crate::sys::{lock, private};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use core::sync::atomic::{AtomicPtr, AtomicU64};

const ROW: usize = 1024;
/// The kernel's usual ceiling.
pub const MOST_DESCRIPTORS: usize = 1 << 20;
const INHERITED: u64 = u64::MAX;

#[derive(Clone, Copy)]
pub enum Origin {
    Inherited,
    /// The index of the function, and its caller.
    Call(u32, StackId),
}

struct Entry {
    /// 0 while the entry is empty.
    file: AtomicU64,
    origin: AtomicU64,
}

type Row = [Entry; ROW];

static TABLE: [AtomicPtr<Row>; MOST_DESCRIPTORS / ROW] =
    [const { AtomicPtr::new(core::ptr::null_mut()) }; MOST_DESCRIPTORS / ROW];

fn file(fd: Fd) -> Option<u64> {
    fd.status().map(|status| (status.st_dev.wrapping_mul(GOLDEN) ^ status.st_ino) << 1 | 1)
}

fn entry(fd: Fd) -> Option<&'static Entry> {
    // SAFETY: rows are never freed.
    unsafe { TABLE.get(fd.0 / ROW)?.load(Acquire).as_ref() }.map(|row| &row[fd.0 % ROW])
}

/// A signal handler that interrupted us must not wait for private memory.
fn add_row(fd: Fd) -> Option<&'static Entry> {
    let slot = TABLE.get(fd.0 / ROW).filter(|_| !lock::held_by_this_thread())?;
    // SAFETY: zeros are empty entries.
    let row = unsafe { private::zeroed::<Row>() }?;
    let _ = slot.compare_exchange(core::ptr::null_mut(), row, AcqRel, Acquire);
    entry(fd)
}

pub fn note(fd: Fd, origin: Origin) {
    if let Some(file) = file(fd)
        && let Some(entry) = entry(fd).or_else(|| add_row(fd))
    {
        let origin = match origin {
            Origin::Inherited => INHERITED,
            Origin::Call(function, stack) => u64::from(function) << 32 | u64::from(stack.bits()),
        };
        entry.origin.store(origin, Relaxed);
        entry.file.store(file, Relaxed);
    }
}

pub fn of(fd: Fd) -> Option<Origin> {
    let entry = entry(fd).filter(|entry| Some(entry.file.load(Relaxed)) == file(fd))?;
    Some(match entry.origin.load(Relaxed) {
        INHERITED => Origin::Inherited,
        call => Origin::Call((call >> 32) as u32, StackId::from_bits(call as u32)),
    })
}
