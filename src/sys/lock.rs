//! A mutex that spins briefly and then sleeps in the kernel. Unlike those of `std` and `spin`, it
//! can be held across `fork` and passed through by the thread that holds it so.

use super::context::reserved;
use core::cell::UnsafeCell;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};
use core::time::Duration;
use syscalls::{Sysno, raw_syscall};

const FREE: u32 = 0;
const TAKEN: u32 = 1;
const CONTENDED: u32 = 2;
/// About as long as a critical section that makes no system call.
const SPINS: u32 = 100;
/// What a `hold` counts for.
const HOLD: usize = 1 << 32;
/// A waiter looks up from its sleep at intervals that double from the first of these to the second.
const FIRST_SLEEP: Duration = Duration::from_millis(4);
const LONGEST_SLEEP: Duration = Duration::from_millis(64);

type Watcher = fn(&mut Option<[u64; 2]>);
static WATCHER: AtomicPtr<()> = AtomicPtr::new(core::ptr::null_mut());

/// From now on waiters call `watcher` before each sleep, with a note that lasts as long as the wait.
pub fn on_long_wait(watcher: Watcher) {
    WATCHER.store(watcher as *mut (), Relaxed);
}

/// Not generic, so that there is one copy.
#[cold]
#[inline(never)]
fn wait_and_take(state: &AtomicU32, holder: &AtomicUsize) -> bool {
    if holder.load(Relaxed) == super::cpu::thread_pointer() {
        return false;
    }
    for _ in 0..SPINS {
        if state.load(Relaxed) == FREE && state.compare_exchange(FREE, TAKEN, Acquire, Relaxed).is_ok() {
            return true;
        }
        core::hint::spin_loop();
    }
    sleep_and_take(state);
    true
}

/// Sleeps until the lock can be taken, and takes it.
fn sleep_and_take(state: &AtomicU32) {
    let (mut limit, mut note) = (FIRST_SLEEP, None);
    while state.swap(CONTENDED, Acquire) != FREE {
        // SAFETY: it is null, or was set from such a function.
        if let Some(watcher) = unsafe { core::mem::transmute::<*mut (), Option<Watcher>>(WATCHER.load(Relaxed)) } {
            watcher(&mut note);
        }
        if !reserved::wait(state, CONTENDED, limit) {
            limit = LONGEST_SLEEP.min(limit * 2);
        }
    }
}

thread_word!(
    /// How many guards this thread has or is waiting for, and above them how many holds.
    GuardCount
);

/// Whether this thread is inside a critical section: a signal handler must then take no lock.
pub fn held_by_this_thread() -> bool {
    GuardCount::get() != 0
}

/// The same, but not counting `hold`s, which this thread may pass through.
#[inline(always)]
pub fn in_critical_section() -> bool {
    !GuardCount::get().is_multiple_of(HOLD)
}

#[repr(C)]
pub struct Lock<T> {
    state: AtomicU32,
    /// The thread pointer of whoever called `hold`.
    holder: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only through a guard. The library's data is not tied to a thread.
unsafe impl<T> Sync for Lock<T> {}

pub struct Guard<'a, T> {
    lock: &'a Lock<T>,
    /// False when the thread passed through a lock that it holds.
    unlocks: bool,
}

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Self { state: AtomicU32::new(FREE), holder: AtomicUsize::new(0), value: UnsafeCell::new(value) }
    }

    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        GuardCount::set(GuardCount::get() + 1);
        let unlocks = self.try_take() || self.wait();
        Guard { lock: self, unlocks }
    }

    pub fn try_lock(&self) -> Option<Guard<'_, T>> {
        GuardCount::set(GuardCount::get() + 1);
        let guard = Guard { lock: self, unlocks: self.try_take() };
        guard.unlocks.then_some(guard)
    }

    /// Shuts other threads out until `release`. This thread may still `lock`, as it must when
    /// another library's fork handler allocates.
    pub fn hold(&self) {
        let guard = self.lock();
        if guard.unlocks {
            self.holder.store(super::cpu::thread_pointer(), Relaxed);
            core::mem::forget(guard);
            GuardCount::set(GuardCount::get() + HOLD - 1);
        }
    }

    /// Ends this thread's `hold`, if it has one, in the parent or in the child of a fork. Holds do
    /// not nest.
    pub fn release(&self) {
        if self.is_held_here() {
            GuardCount::set(GuardCount::get() + 1 - HOLD);
            self.holder.store(0, Relaxed);
            drop(Guard { lock: self, unlocks: true });
        }
    }

    fn is_held_here(&self) -> bool {
        self.holder.load(Relaxed) == super::cpu::thread_pointer()
    }

    #[inline]
    fn try_take(&self) -> bool {
        self.state.compare_exchange(FREE, TAKEN, Acquire, Relaxed).is_ok()
    }

    /// Takes the lock, or returns false if this thread holds it already.
    #[inline]
    fn wait(&self) -> bool {
        wait_and_take(&self.state, &self.holder)
    }

    #[inline]
    fn unlock(&self) {
        if self.state.swap(FREE, Release) == CONTENDED {
            self.wake_one();
        }
    }

    #[cold]
    fn wake_one(&self) {
        let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the kernel uses only the address.
        unsafe { raw_syscall!(Sysno::futex, self.state.as_ptr(), operation, 1) };
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard shuts other threads out, and critical sections do not re-enter.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as for `deref`.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.unlocks {
            self.lock.unlock();
        }
        GuardCount::set(GuardCount::get() - 1);
    }
}
