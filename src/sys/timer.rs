//! Timers on a thread's processor time. They do not run while it sleeps, and end with `exec`.

use super::thread;
use core::time::Duration;
use syscalls::Sysno;

/// Sends this thread `signal` with `value` at each `period`. Returns the timer's id.
pub fn start(period: Duration, signal: i32, value: usize) -> Option<usize> {
    // SAFETY: zeros are a `sigevent`.
    let mut event: libc::sigevent = unsafe { core::mem::zeroed() };
    event.sigev_notify = libc::SIGEV_THREAD_ID;
    event.sigev_notify_thread_id = thread::tid_if_permitted()? as i32;
    event.sigev_signo = signal;
    event.sigev_value.sival_ptr = value as *mut _;
    let period = libc::timespec { tv_sec: period.as_secs() as i64, tv_nsec: period.subsec_nanos().into() };
    let (times, mut id) = (libc::itimerspec { it_interval: period, it_value: period }, 0i32);
    // SAFETY: the kernel reads `event` and `times`, and writes `id`.
    unsafe {
        permitted!(Sysno::timer_create, libc::CLOCK_THREAD_CPUTIME_ID, &raw const event, &raw mut id).ok()?;
        let _ = permitted!(Sysno::timer_settime, id, 0, &raw const times, 0);
    }
    Some(id as usize)
}

pub fn stop(id: usize) {
    // SAFETY: it touches no memory.
    let _ = unsafe { permitted!(Sysno::timer_delete, id) };
}

/// The value that a timer's signal carries.
pub fn value_of(info: &libc::siginfo_t) -> Option<usize> {
    // SAFETY: the field is valid for that code.
    (info.si_code == libc::SI_TIMER).then(|| unsafe { info.si_value() }.sival_ptr as usize)
}
