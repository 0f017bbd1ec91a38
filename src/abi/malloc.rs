//! The C allocation functions, with glibc's behaviour in every corner.

use super::calls::{self, ClaimedSize, allocate, or_out_of_memory, reallocate, release};
use super::route;
use crate::heap::{self, ALIGN};
use crate::sys::entry::Caller;
use crate::sys::memory::PAGE;
use crate::sys::unit::{self, UNIT, Unit};
use crate::sys::{bytes, thread};
use core::ffi::c_int;
use heapward_wire::finding::Function;

/// Up to this size, a few stores are quicker than a call to `memset`.
const SHORT_CLEAR: usize = 4 * UNIT;

export_with_caller!(__libc_malloc (1) => on_malloc);
export_with_caller!(__libc_free, cfree (1) => on_free);
export_with_caller!(calloc, __libc_calloc (2) => on_calloc);
export_with_caller!(realloc, __libc_realloc (2) => on_realloc);
export_with_caller!(reallocarray, __libc_reallocarray (3) => on_reallocarray);
export_with_caller!(posix_memalign (3) => on_posix_memalign);
export_with_caller!(aligned_alloc (2) => on_aligned_alloc);
export_with_caller!(memalign, __libc_memalign (2) => on_memalign);
export_with_caller!(valloc, __libc_valloc (1) => on_valloc);
export_with_caller!(pvalloc, __libc_pvalloc (1) => on_pvalloc);
export_with_caller!(free_sized (2) => on_free_sized);
export_with_caller!(free_aligned_sized (3) => on_free_aligned_sized);

with_caller!(fn malloc_missed(usize) -> usize, (1) => on_malloc_missed);
with_caller!(fn free_missed(usize), (1) => on_free_missed);

#[unsafe(no_mangle)]
extern "C" fn malloc(size: usize) -> usize {
    match heap::try_allocate(heap::hot_cache(), size) {
        Some(start) => start.get(),
        None => malloc_missed(size),
    }
}

#[unsafe(no_mangle)]
extern "C" fn free(addr: usize) {
    if !heap::try_release(heap::hot_cache(), addr) {
        free_missed(addr);
    }
}

extern "C" fn on_malloc_missed(size: usize, caller: Caller) -> usize {
    calls::allocate_by(route::current(), size, ALIGN, Function::Malloc, caller)
}

extern "C" fn on_free_missed(addr: usize, caller: Caller) {
    calls::release_by(route::current, addr, Function::Free, ClaimedSize::NONE, caller);
}

extern "C" fn on_malloc(size: usize, caller: Caller) -> usize {
    allocate(size, ALIGN, Function::Malloc, caller)
}

extern "C" fn on_free(addr: usize, caller: Caller) {
    release(addr, Function::Free, None, caller);
}

extern "C" fn on_free_sized(addr: usize, size: usize, caller: Caller) {
    release(addr, Function::Free, Some(size), caller);
}

extern "C" fn on_free_aligned_sized(addr: usize, _align: usize, size: usize, caller: Caller) {
    release(addr, Function::Free, Some(size), caller);
}

extern "C" fn on_calloc(count: usize, each: usize, caller: Caller) -> usize {
    let size = count.saturating_mul(each);
    let Some(start) = heap::try_allocate(heap::hot_cache(), size).map(usize::from) else {
        return on_calloc_missed(size, caller);
    };
    // SAFETY: the slot is new, and holds `size` bytes in whole units.
    unsafe {
        if size > SHORT_CLEAR {
            return bytes::memset(start, 0, size);
        }
        unit::each(start, start + (size.saturating_sub(1) & !(UNIT - 1)), |addr| Unit::of(0).write(addr));
    }
    start
}

#[inline(never)]
extern "C" fn on_calloc_missed(size: usize, caller: Caller) -> usize {
    calls::allocate_by(route::current(), size, ALIGN, Function::Calloc, caller)
}

extern "C" fn on_realloc(addr: usize, size: usize, caller: Caller) -> usize {
    reallocate(addr, size, Function::Realloc, caller)
}

extern "C" fn on_reallocarray(addr: usize, count: usize, each: usize, caller: Caller) -> usize {
    match count.checked_mul(each) {
        Some(size) => reallocate(addr, size, Function::ReallocArray, caller),
        None => or_out_of_memory(None),
    }
}

fn invalid_argument() -> usize {
    thread::set_errno(libc::EINVAL);
    0
}

/// An alignment that is no power of two is rounded up to one.
fn allocate_aligned(align: usize, size: usize, function: Function, caller: Caller) -> usize {
    match align.checked_next_power_of_two() {
        Some(align) => allocate(size, align.max(ALIGN), function, caller),
        None => invalid_argument(),
    }
}

extern "C" fn on_memalign(align: usize, size: usize, caller: Caller) -> usize {
    allocate_aligned(align, size, Function::Memalign, caller)
}

extern "C" fn on_aligned_alloc(align: usize, size: usize, caller: Caller) -> usize {
    if !align.is_power_of_two() && glibc_is_at_least(38) {
        return invalid_argument();
    }
    allocate_aligned(align, size, Function::AlignedAlloc, caller)
}

#[cold]
fn glibc_is_at_least(minor: u32) -> bool {
    // SAFETY: it returns a constant C string, such as "2.36".
    let version = unsafe { core::ffi::CStr::from_ptr(libc::gnu_get_libc_version()) };
    let found = version.to_str().ok().and_then(|version| version.split('.').nth(1)?.parse::<u32>().ok());
    found.is_none_or(|found| found >= minor)
}

extern "C" fn on_posix_memalign(out: *mut usize, align: usize, size: usize, caller: Caller) -> c_int {
    if !align.is_power_of_two() || align < size_of::<usize>() {
        return libc::EINVAL;
    }
    let start = allocate_aligned(align, size, Function::PosixMemalign, caller);
    if start == 0 {
        return libc::ENOMEM;
    }
    // SAFETY: the program gives a place for a pointer.
    unsafe { out.write_unaligned(start) };
    0
}

extern "C" fn on_valloc(size: usize, caller: Caller) -> usize {
    allocate(size, PAGE, Function::Valloc, caller)
}

extern "C" fn on_pvalloc(size: usize, caller: Caller) -> usize {
    allocate(size.checked_next_multiple_of(PAGE).unwrap_or(usize::MAX), PAGE, Function::Pvalloc, caller)
}

#[unsafe(no_mangle)]
extern "C" fn malloc_usable_size(addr: usize) -> usize {
    super::emergency::usable_size(addr)
}
