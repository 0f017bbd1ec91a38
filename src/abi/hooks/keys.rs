//! A program that uses up the pthread keys gets ours as well.

use crate::heap;
use crate::sys::symbols::Next;
use core::ffi::c_int;

/// `thrd_error`, of `threads.h`.
const THREAD_ERROR: c_int = 2;

#[unsafe(no_mangle)]
extern "C" fn pthread_key_create(key: usize, destructor: usize) -> c_int {
    static NEXT: Next = Next::new(c"pthread_key_create");
    create(&NEXT, key, destructor, libc::EAGAIN)
}

#[unsafe(no_mangle)]
extern "C" fn __pthread_key_create(key: usize, destructor: usize) -> c_int {
    static NEXT: Next = Next::new(c"__pthread_key_create");
    create(&NEXT, key, destructor, libc::EAGAIN)
}

#[unsafe(no_mangle)]
extern "C" fn tss_create(key: usize, destructor: usize) -> c_int {
    static NEXT: Next = Next::new(c"tss_create");
    create(&NEXT, key, destructor, THREAD_ERROR)
}

#[inline(never)]
fn create(symbol: &Next, key: usize, destructor: usize, none_left: c_int) -> c_int {
    // SAFETY: both functions have this type, and the arguments are the program's business.
    let next = unsafe { symbol.function::<extern "C" fn(usize, usize) -> c_int>() };
    match next(key, destructor) {
        result if result == none_left && heap::EXIT_KEY.give_up() => next(key, destructor),
        result => result,
    }
}
