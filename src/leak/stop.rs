//! Stops the other threads, by a signal whose handler shows their registers and waits.

use super::list::{List, Outcome};
use super::scan_lock;
use crate::sys::context::call::{Call, Continuation, hooked};
use crate::sys::context::reserved::{self, SharedSignal};
use crate::sys::context::state::{self, State};
use crate::sys::proc::tasks::{self, Activity, SystemCall};
use crate::sys::signal::SignalSet;
use crate::sys::thread;
use core::ptr::{dangling_mut, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32};
use core::time::Duration;
use heapward_wire::finding::Unchecked;
use syscalls::Errno;

/// How long threads get to answer. A runnable one on a loaded machine may need most of it.
const DEADLINE: Duration = Duration::from_secs(3);
/// After each wait, which doubles up to the longest, the kernel is asked about those who are late.
const FIRST_WAIT: Duration = Duration::from_micros(500);
const LONGEST_WAIT: Duration = Duration::from_millis(20);
/// Time enough for `exit` to flush and end the process.
const LINGER: Duration = Duration::from_secs(1);

static SIGNAL: SharedSignal = SharedSignal::new(reserved::SETXID);
/// The threads that wait in the handler, newest first.
static PARKED: AtomicPtr<Parked> = AtomicPtr::new(CLOSED);
/// No scan is stopping threads, so a late signal is ignored.
const CLOSED: *mut Parked = dangling_mut();
static ARRIVALS: AtomicU32 = AtomicU32::new(0);
static CALLBACK: AtomicPtr<()> = AtomicPtr::new(null_mut());

const WAIT: u32 = 0;
const GO_ON: u32 = 1;
const PROCESS_ENDS: u32 = 2;

/// Lives in the handler's frame.
struct Parked {
    next: *mut Parked,
    tid: u32,
    state: State,
    order: AtomicU32,
}

hooked!(fn handler => on_signal);

extern "C" fn on_signal(call: &mut Call) -> Continuation {
    // SAFETY: the kernel passes it to a handler. The code may change while the thread is parked.
    crate::probe::context::leave_island(unsafe { &mut *(call.arguments[2] as *mut _) });
    let answer = |_, context: &_| {
        // SAFETY: it is null, or was set from such a function.
        let callback = unsafe { core::mem::transmute::<*mut (), Option<fn()>>(CALLBACK.load(Acquire)) };
        callback.inspect(|callback| callback());
        park(context);
    };
    // SAFETY: the stub is installed only as a handler.
    unsafe { SIGNAL.receive(call, answer) }
}

/// Has a thread call `callback` in the handler; false if it cannot be reached. Every thread that gets
/// the signal from then on calls it too, at any instruction, so it must know when to do nothing.
pub fn interrupt(tid: u32, callback: fn()) -> bool {
    CALLBACK.store(callback as *mut (), Release);
    // SAFETY: as for a scan, and the callback is fit for a handler.
    unsafe { SIGNAL.install(handler, SignalSet::ALL) }.and_then(|()| SIGNAL.queue(tid)).is_ok()
}

fn park(context: &libc::ucontext_t) {
    let mut parked = Parked {
        next: null_mut(),
        tid: thread::tid(),
        state: State::interrupted(context),
        order: AtomicU32::new(WAIT),
    };
    let join = |first| {
        parked.next = first;
        (first != CLOSED).then_some(&raw mut parked)
    };
    if PARKED.fetch_update(Release, Relaxed, join).is_err() {
        return;
    }
    ARRIVALS.fetch_add(1, Release);
    reserved::wake(&ARRIVALS);
    while parked.order.load(Acquire) == WAIT {
        reserved::wait(&parked.order, WAIT, DEADLINE);
    }
    // Without us this thread would have slept through the exit, so it should not see `EINTR`. The
    // wait has a limit because the thread may hold a lock that `exit` needs.
    if parked.order.load(Relaxed) == PROCESS_ENDS && state::cut_short_a_call(context) {
        scan_lock::wait_until_free();
        reserved::wait(&parked.order, PROCESS_ENDS, LINGER);
    }
}

#[derive(Clone, Copy)]
enum Answer {
    Pending,
    Parked(*const State),
    /// It waits in the kernel and does not answer. It may wake during the scan.
    Silent(Option<SystemCall>),
    Ended,
}

/// The other threads, which go on when this is dropped.
pub struct Stopped {
    /// Ordered by thread id.
    threads: List<(u32, Answer)>,
    /// The newest parked thread whose answer has been noted.
    noted: *mut Parked,
    process_ends: bool,
    spares_waiting: bool,
}

impl Stopped {
    pub fn all(process_ends: bool) -> Result<Self, Unchecked> {
        Self::new(process_ends, false)
    }

    /// Those that wait in the kernel count as silent, and get no signal to cut their calls short.
    pub fn running() -> Result<Self, Unchecked> {
        Self::new(false, true)
    }

    fn new(process_ends: bool, spares_waiting: bool) -> Result<Self, Unchecked> {
        let mut stopped = Self { threads: List::new(), noted: null_mut(), process_ends, spares_waiting };
        if thread::is_alone() {
            return Ok(stopped);
        }
        // SAFETY: the handler takes no lock and uses no TLS.
        unsafe { SIGNAL.install(handler, SignalSet::ALL) }.or(Err(Unchecked::ThreadNotStopped))?;
        PARKED.store(null_mut(), Release);
        let mut waited = Duration::ZERO;
        // Until it stops, a thread can start others.
        while stopped.signal_newcomers()? {
            stopped.await_answers(&mut waited)?;
        }
        Ok(stopped)
    }

    pub fn states(&self) -> impl Iterator<Item = &State> {
        self.threads.iter().filter_map(|&(_, answer)| match answer {
            // SAFETY: the thread stays in its handler until `self` is dropped.
            Answer::Parked(state) => Some(unsafe { &*state }),
            _ => None,
        })
    }

    pub fn silent(&self) -> impl Iterator<Item = Option<SystemCall>> {
        self.threads.iter().filter_map(|&(_, answer)| match answer {
            Answer::Silent(silent) => Some(silent),
            _ => None,
        })
    }

    fn signal_newcomers(&mut self) -> Result<bool, Unchecked> {
        let (known, own) = (self.threads.len(), thread::tid());
        let mut is_our_list = false;
        let mut listed = Ok(());
        Outcome::of(|outcome| {
            listed = tasks::for_each(|tid| {
                is_our_list |= tid == own;
                let place = self.threads[..known].binary_search_by_key(&tid, |thread| thread.0);
                if tid != own && place.is_err() {
                    outcome.unless_failed(|| self.threads.push((tid, Answer::Pending)));
                }
            });
        })?;
        // Another pid namespace's `/proc` numbers the threads differently.
        if listed.is_err() || !is_our_list {
            return Err(Unchecked::NoProc);
        }
        for (tid, answer) in &mut self.threads[known..] {
            // A thread that waits for a page is not in a call, and may be anywhere.
            if self.spares_waiting && tasks::waiting_in(*tid).is_some() {
                *answer = Answer::Silent(None);
            } else if SIGNAL.queue(*tid) == Err(Errno::ESRCH) {
                *answer = Answer::Ended;
            }
        }
        self.threads.sort_unstable_by_key(|thread| thread.0);
        Ok(self.threads.len() > known)
    }

    fn await_answers(&mut self, waited: &mut Duration) -> Result<(), Unchecked> {
        let mut wait = FIRST_WAIT;
        loop {
            let arrivals = ARRIVALS.load(Acquire);
            self.note_arrivals();
            if !self.threads.iter().any(|thread| matches!(thread.1, Answer::Pending)) {
                return Ok(());
            }
            if !reserved::wait(&ARRIVALS, arrivals, wait) {
                *waited += wait;
                wait = LONGEST_WAIT.min(wait * 2);
                self.ask_about_the_late(*waited >= DEADLINE)?;
            }
        }
    }

    /// A thread in the handler looks silent to the kernel, so its answer overrides that verdict.
    fn note_arrivals(&mut self) {
        let newest = PARKED.load(Acquire);
        let mut next = newest;
        while next != self.noted {
            // SAFETY: listed threads stay in their handlers until `self` is dropped.
            let parked = unsafe { &*next };
            if let Ok(index) = self.threads.binary_search_by_key(&parked.tid, |thread| thread.0) {
                self.threads[index].1 = Answer::Parked(&parked.state);
            }
            next = parked.next;
        }
        self.noted = newest;
    }

    fn ask_about_the_late(&mut self, is_overdue: bool) -> Result<(), Unchecked> {
        for (tid, answer) in self.threads.iter_mut() {
            if !matches!(answer, Answer::Pending) {
                continue;
            }
            match tasks::status(*tid).or(Err(Unchecked::NoProc))? {
                (Activity::Ended, _) => *answer = Answer::Ended,
                (Activity::Waiting, mask) if is_overdue || mask.contains(SIGNAL.number) => {
                    *answer = Answer::Silent(tasks::waiting_in(*tid));
                }
                _ if is_overdue => return Err(Unchecked::ThreadNotStopped),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        let order = if self.process_ends { PROCESS_ENDS } else { GO_ON };
        let mut next = PARKED.swap(CLOSED, Acquire);
        while !next.is_null() && next != CLOSED {
            // SAFETY: the thread leaves its handler only after the store.
            let word = unsafe {
                let word = &raw const (*next).order;
                next = (*next).next;
                (*word).store(order, Release);
                word
            };
            reserved::wake(word);
        }
    }
}
