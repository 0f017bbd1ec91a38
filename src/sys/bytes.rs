//! libc's memory and string routines, for the library's own use. The library exports functions of
//! these names, so a plain call would run through the bounds checks.

use super::memory::PAGE;
use super::symbols::{self, variadic::VaList};
use core::ffi::CStr;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

/// Defines a function for each routine. It calls through a slot that binds itself on first use.
macro_rules! libc_routines {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        mod $name {
            use super::*;

            pub static SLOT: AtomicPtr<()> = AtomicPtr::new(first_call as *mut ());

            unsafe extern "C" fn first_call($($argument: $type),*) -> $result {
                bind(&SLOT, const { symbols::c_name(concat!(stringify!($name), "\0")) });
                // SAFETY: the caller's promise.
                unsafe { $name($($argument),*) }
            }
        }

        /// # Safety
        /// As for the C function.
        #[inline(always)]
        pub unsafe fn $name($($argument: $type),*) -> $result {
            type Routine = unsafe extern "C" fn($($type),*) -> $result;
            // SAFETY: the slot holds `first_call` or libc's function, both of this type.
            unsafe { core::mem::transmute::<*mut (), Routine>($name::SLOT.load(Relaxed))($($argument),*) }
        }
    )*};
}

libc_routines! {
    memcpy(to: usize, from: usize, len: usize) -> usize;
    memmove(to: usize, from: usize, len: usize) -> usize;
    memset(to: usize, byte: i32, len: usize) -> usize;
    memcmp(left: usize, right: usize, len: usize) -> i32;
    memchr(start: usize, byte: i32, len: usize) -> usize;
    memmem(start: usize, len: usize, needle: usize, needle_len: usize) -> usize;
    strlen(start: usize) -> usize;
    strnlen(start: usize, limit: usize) -> usize;
    strncmp(left: usize, right: usize, limit: usize) -> i32;
    strncasecmp(left: usize, right: usize, limit: usize) -> i32;
    wcsncmp(left: usize, right: usize, limit: usize) -> i32;
    wcsnlen(start: usize, limit: usize) -> usize;
    wmemchr(start: usize, letter: i32, len: usize) -> usize;
    wmemset(to: usize, letter: i32, len: usize) -> usize;
    getc(stream: usize) -> i32;
    __vsnprintf_chk(to: usize, limit: usize, level: i32, size: usize, format: usize, list: *mut VaList) -> i32;
    __vswprintf_chk(to: usize, limit: usize, level: i32, size: usize, format: usize, list: *mut VaList) -> i32;
}

/// libc compares up to 32 bytes with one masked load. If the part that is masked off lies in a guard
/// page, as it does for most short guarded blocks, the processor takes hundreds of cycles over it.
#[inline(always)]
pub fn masked_load_may_stall(left: usize, right: usize, len: usize) -> bool {
    const VECTOR: usize = 32;
    len <= VECTOR && (left % PAGE).max(right % PAGE) > PAGE - VECTOR
}

/// # Safety
/// As for `memcmp`.
#[inline(never)]
pub unsafe extern "C" fn compare_bytewise(left: usize, right: usize, len: usize) -> i32 {
    // SAFETY: the caller's promise.
    let byte = |addr: usize| i32::from(unsafe { (addr as *const u8).read_volatile() });
    let mut differences = (0..len).map(|offset| byte(left + offset) - byte(right + offset));
    differences.find(|&difference| difference != 0).unwrap_or(0)
}

#[cold]
fn bind(slot: &AtomicPtr<()>, name: &CStr) {
    let Some(address) = symbols::in_libc(name) else { super::signal::abort() };
    slot.store(address as *mut (), Relaxed);
}

/// The calls that the compiler emits by itself. `build.rs` has the linker send them here.
macro_rules! redirect_own_calls {
    ($($symbol:ident => $routine:ident),*) => {$(
        core::arch::global_asm!(
            concat!(".globl __wrap_", stringify!($symbol)),
            concat!(".hidden __wrap_", stringify!($symbol)),
            concat!("__wrap_", stringify!($symbol), ": .cfi_startproc"),
            "jmp [rip + {}]",
            ".cfi_endproc",
            sym $routine::SLOT,
        );
    )*};
}

redirect_own_calls!(
    memcpy => memcpy,
    memmove => memmove,
    memset => memset,
    memcmp => memcmp,
    bcmp => memcmp,
    strlen => strlen
);

/// # Safety
/// Both ranges must be valid and must not overlap.
#[inline(always)]
pub unsafe fn copy(to: usize, from: usize, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { memcpy(to, from, len) };
}

/// # Safety
/// The range must be writable.
#[inline(always)]
pub unsafe fn fill(to: usize, byte: u8, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { memset(to, byte.into(), len) };
}
