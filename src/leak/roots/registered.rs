//! Roots that the program has named.

use crate::check::Paused;
use crate::leak::list::{List, Span};
use crate::sys::lock::Lock;
use heapward_wire::finding::Unchecked;

/// Taken only during a pause, so no other thread has it at a fork or a scan.
static REGISTERED: Lock<List<Span>> = Lock::new(List::new());

pub fn add(_: &Paused, span: Span) -> Result<(), Unchecked> {
    REGISTERED.lock().push(span)
}

/// Undoes one `add` of the same span. False if there was none.
pub fn remove(_: &Paused, span: Span) -> bool {
    let mut found = false;
    REGISTERED.lock().retain(|listed| listed != span || core::mem::replace(&mut found, true));
    found
}

pub fn try_for_each(_: &Paused, visit: impl FnMut(Span) -> Result<(), Unchecked>) -> Result<(), Unchecked> {
    REGISTERED.lock().iter().copied().try_for_each(visit)
}
