//! Observers: each sees every call on its way to the heap or the checker. A process has at most
//! one. With one, every call misses the hot path, so processes without one pay nothing for it.

mod metadata;
mod profile;
pub mod rerun;
mod stats;
mod trace;
pub mod unobserved;
mod unshared;

use crate::sys::entry::Caller;
use heapward_wire::finding::Function;
use heapward_wire::options::{Mode, Options};
use once_cell::race::OnceRef;

/// The entry point that the program called, and from where.
#[derive(Clone, Copy)]
pub struct Call {
    pub function: Function,
    pub caller: Caller,
}

/// An observer passes each call on to the function of the same name in [`unobserved`], or fails it.
/// Calls can come before `start`, after `finish`, and from a signal handler.
pub struct Observer {
    /// Words that the fast heap should keep for it about each small block.
    pub metadata_words: usize,
    /// Takes the size and the alignment. `None` becomes a null pointer and `ENOMEM`.
    pub allocate: fn(usize, usize, Call) -> Option<usize>,
    /// Takes the address, which is not null, and the size that a sized free claims.
    pub release: fn(usize, Option<usize>, Call),
    /// Takes the address and the new size. Neither is zero: those cases are the two calls above.
    pub reallocate: fn(usize, usize, Call) -> Option<usize>,
    pub on: fn(Stage),
}

/// A point in the life of a process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Before the first call, when libc may not be ready.
    Prepare,
    /// The library's constructor, once reports work.
    Start,
    /// Before `fork`, and before any other lock of ours is taken.
    Hold,
    /// After a `Hold`, in the parent and in the child.
    Release,
    /// In the child of a fork, last of all.
    Forked,
    /// After the last exit handler, or at `_exit`: so perhaps twice, and in a child of `vfork`.
    Finish,
}

impl Observer {
    /// It changes nothing: for the fields that an observer has no use for.
    pub const PASS_THROUGH: Self = Self {
        metadata_words: 0,
        allocate: unobserved::allocate,
        release: unobserved::release,
        reallocate: unobserved::reallocate,
        on: |_| (),
    };
}

static CHOSEN: OnceRef<Observer> = OnceRef::new();

/// Settles on the first observer that `options` ask for.
pub fn choose(options: &Options) -> Option<&'static Observer> {
    let candidates: &[(bool, &'static Observer)] = &[
        (options.profile && options.mode == Mode::Fast && !options.records.is_empty(), &profile::OBSERVER),
        (options.trace && !options.records.is_empty(), &trace::OBSERVER),
        (rerun::is_wanted(options), &rerun::OBSERVER),
        (options.stats, &stats::OBSERVER),
    ];
    let &(_, observer) = candidates.iter().find(|(is_wanted, _)| *is_wanted)?;
    Some(CHOSEN.get_or_init(|| observer))
}

#[inline(always)]
pub fn observer() -> Option<&'static Observer> {
    CHOSEN.get()
}

pub fn announce(stage: Stage) {
    if let Some(observer) = observer() {
        (observer.on)(stage);
    }
}
