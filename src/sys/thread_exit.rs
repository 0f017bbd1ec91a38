//! Hearing of a thread's end, through a pthread key that the program does not miss.

use super::lock::Lock;
use core::ffi::c_void;
use libc::pthread_key_t;

/// glibc keeps the values of this many keys in each thread's descriptor, and allocates for the rest.
const KEYS_IN_PLACE: usize = 32;

pub struct ExitKey(Lock<Option<pthread_key_t>>);

impl ExitKey {
    pub const fn new() -> Self {
        Self(Lock::new(None))
    }

    /// Takes the last key that needs no allocation. glibc hands out the lowest first, so the
    /// program's get the numbers that they would without us, and 0 stays unused until then.
    pub fn create(&self, destructor: unsafe extern "C" fn(*mut c_void)) {
        let mut keys = heapless::Vec::<pthread_key_t, KEYS_IN_PLACE>::new();
        let mut key = 0;
        // SAFETY: it writes only `key`, and does not allocate.
        while !keys.is_full() && unsafe { libc::pthread_key_create(&mut key, Some(destructor)) } == 0 {
            let _ = keys.push(key);
        }
        let kept = keys.iter().copied().rfind(|&key| (key as usize) < KEYS_IN_PLACE);
        for &key in keys.iter().filter(|&&key| Some(key) != kept) {
            // SAFETY: the key is ours, and has no values.
            unsafe { libc::pthread_key_delete(key) };
        }
        *self.0.lock() = kept;
    }

    /// Has the destructor called with `value`, which is not zero, when this thread ends.
    pub fn set(&self, value: usize) {
        if let Some(key) = *self.0.lock() {
            // SAFETY: the lock keeps the key ours, and its value needs no allocation.
            unsafe { libc::pthread_setspecific(key, value as *const c_void) };
        }
    }

    /// For a program that needs every key. False if there is none to give.
    pub fn give_up(&self) -> bool {
        // SAFETY: the key is ours.
        self.0.lock().take().is_some_and(|key| unsafe { libc::pthread_key_delete(key) } == 0)
    }

    pub fn hold(&self) {
        self.0.hold();
    }

    pub fn release(&self) {
        self.0.release();
    }
}
