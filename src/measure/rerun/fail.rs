//! Fails the first call from the site that `fail_site` names, in each process.
//!
//! A `new` that fails tries again: after each call of the new-handler, and at last through the C++
//! runtime's own operators, which call `malloc`. All of that must fail too.

use crate::report;
use crate::stack::{StackId, operators};
use crate::sys::entry::Caller;
use crate::sys::{loader, options};
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, Ordering::Relaxed};
use heapward_wire::finding::Function;
use heapward_wire::options::Rerun;
use heapward_wire::rerun::{Occasion, Site};

/// The runtime's nothrow `new[]` calls its `new[]`, which calls its `new`.
const RUNTIME_FRAMES: usize = 3;

static HAS_FAILED: AtomicBool = AtomicBool::new(false);
static FAILED_FUNCTION: AtomicU8 = AtomicU8::new(0);
/// A new-handler that always returns is right to expect that memory comes back in the end.
static RETRIES_LEFT: AtomicU32 = AtomicU32::new(100);

thread_word!(
    /// The return address of the `new` that this thread has failed, or 0.
    FailedNew
);

pub fn refuses(site: Site, stack: StackId) -> bool {
    if FailedNew::get() != 0 && is_retry(site.function, stack.frames()) {
        return spend_retry();
    }
    let options = options::get();
    if site.id != options.fail_site || HAS_FAILED.swap(true, Relaxed) {
        return false;
    }
    if site.function.releaser() != Function::Free {
        FAILED_FUNCTION.store(site.function as u8, Relaxed);
        FailedNew::set(stack.frames().first().copied().unwrap_or(0));
    }
    match options.rerun {
        Rerun::Off => {
            report::notice(format_args!("fail_site: {} was refused {} bytes", site.function.name(), site.size))
        }
        _ => report::visit(Occasion::Failed(site), stack),
    }
    true
}

/// For our own operators, which know a second try from a new call.
pub fn refuses_retry(caller: Caller) -> bool {
    FailedNew::get() == caller.return_address() && spend_retry()
}

fn spend_retry() -> bool {
    let spent = RETRIES_LEFT.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1));
    spent.is_ok()
}

/// Whether the runtime makes this call on behalf of the failed one. The next call from the same
/// place ends the failure.
fn is_retry(function: Function, frames: &[usize]) -> bool {
    let mut near = frames.iter().take(RUNTIME_FRAMES + 1);
    let is_runtime = |&frame: &usize| loader::find(frame).is_some_and(|it| operators::is_runtime(&it));
    match near.position(|&frame| frame == FailedNew::get()) {
        Some(0) if function as u8 == FAILED_FUNCTION.load(Relaxed) => {
            FailedNew::set(0);
            false
        }
        // With no frame between, one operator has jumped to another.
        Some(depth) => frames[..depth].iter().all(is_runtime),
        None => false,
    }
}
