//! Memory for the library's own bookkeeping. All of it is listed, so that the leak scan does not
//! take it for the program's. Only the break's lock lies inside its own.

use super::cpu::CACHE_LINE;
use super::lock::Lock;
use super::memory::{self, PAGE};
use super::{brk, locked};
use core::ops::Range;

/// Small objects are cut from mappings that start at this size and double up to the next.
const FIRST_POOL: usize = 256 << 10;
const LARGEST_POOL: usize = 4 << 20;

/// The start of each mapping.
struct Header {
    next: *mut Header,
    len: usize,
}

struct Private {
    mappings: *mut Header,
    pool: Range<usize>,
    next_pool: usize,
}

static PRIVATE: Lock<Private> =
    Lock::new(Private { mappings: core::ptr::null_mut(), pool: 0..0, next_pool: FIRST_POOL });

impl Private {
    /// Maps `len` bytes and lists them. The header takes the first cache line.
    fn map(&mut self, len: usize) -> Option<Range<usize>> {
        // The break can grow when mappings have run out, or a sandbox forbids them.
        let start = locked::map_exempt(len).or_else(|| Some(brk::extend(0, PAGE, len, PAGE)?.start))?;
        let header = start as *mut Header;
        // SAFETY: the mapping is new, aligned and large enough.
        unsafe { header.write(Header { next: self.mappings, len }) };
        self.mappings = header;
        Some(start + CACHE_LINE..start + len)
    }
}

/// Zeroed memory, aligned to a cache line, that stays for the life of the process.
pub fn permanent(len: usize) -> Option<usize> {
    let len = len.next_multiple_of(CACHE_LINE);
    let mut private = PRIVATE.lock();
    if len > private.pool.len() {
        if len > private.next_pool / 4 {
            return Some(private.map((len + CACHE_LINE).next_multiple_of(PAGE))?.start);
        }
        let pool = private.next_pool;
        private.pool = private.map(pool)?;
        private.next_pool = LARGEST_POOL.min(pool * 2);
    }
    private.pool.start += len;
    Some(private.pool.start - len)
}

/// A zeroed `T` that stays for the life of the process.
///
/// # Safety
/// All-zero bytes must be a valid `T`.
pub unsafe fn zeroed<T>() -> Option<&'static mut T> {
    const { assert!(align_of::<T>() <= CACHE_LINE) };
    // SAFETY: the memory is new, aligned and zero, which the caller says is a `T`.
    permanent(size_of::<T>()).map(|start| unsafe { &mut *(start as *mut T) })
}

/// Zeroed, page-aligned memory that is unmapped when dropped.
pub struct Scratch(Range<usize>);

impl Scratch {
    pub fn new(len: usize) -> Option<Self> {
        let len = len.checked_next_multiple_of(PAGE)?;
        let usable = PRIVATE.lock().map(len.checked_add(PAGE)?)?;
        Some(Self(usable.end - len..usable.end))
    }

    pub fn range(&self) -> Range<usize> {
        self.0.clone()
    }

    /// Keeps the memory for the life of the process.
    pub fn keep(self) -> Range<usize> {
        core::mem::ManuallyDrop::new(self).range()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let header = (self.0.start - PAGE) as *mut Header;
        let mut private = PRIVATE.lock();
        let mut link = &raw mut private.mappings;
        // SAFETY: the list holds only live headers, this one among them, and the lock is held.
        unsafe {
            while *link != header {
                link = &raw mut (**link).next;
            }
            *link = (*header).next;
            memory::unmap(header as usize, (*header).len);
        }
    }
}

/// Visits every private mapping. `visit` must not call into this module.
pub fn for_each_mapping(mut visit: impl FnMut(Range<usize>)) {
    let private = PRIVATE.lock();
    let mut next = private.mappings;
    // SAFETY: the list holds only live headers, and the lock is held.
    while let Some(header) = unsafe { next.as_ref() } {
        visit(next as usize..next as usize + header.len);
        next = header.next;
    }
}

pub fn hold() {
    PRIVATE.hold();
}

pub fn release() {
    PRIVATE.release();
}
