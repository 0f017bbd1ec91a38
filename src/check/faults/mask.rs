//! Keeps SIGSEGV deliverable while the program believes that it is blocked. The kernel answers a
//! fault with the signal blocked by ending the process, and a guard page would then give no report.

use crate::sys::process;
use crate::sys::signal::{self, SignalSet};
use libc::SIGSEGV;

thread_word!(
    /// 0, or the mask that this thread believed in when it last blocked SIGSEGV.
    BelievedMask
);

/// A mask is inherited across `exec`.
pub(super) fn start() {
    believe(signal::unblock(SignalSet::EMPTY.with(SIGSEGV)));
}

pub fn belief() -> SignalSet {
    SignalSet(BelievedMask::get() as u64)
}

pub fn believe(mask: SignalSet) {
    let mask = mask.without(libc::SIGKILL).without(libc::SIGSTOP);
    let belief = if mask.contains(SIGSEGV) { mask.0 as usize } else { 0 };
    // A `vfork` child shares the word, but not its mask.
    if belief != BelievedMask::get() && process::is_owner() {
        BelievedMask::set(belief);
    }
}

/// The mask as the program knows it, given the kernel's. `siglongjmp` and the return from a handler
/// change it behind our back, so a belief holds only while the signals blocked with it still are.
pub fn believed(belief: SignalSet, actual: SignalSet) -> SignalSet {
    let claimed = actual.with(SIGSEGV);
    let holds = belief.contains(SIGSEGV) && belief.0 & !claimed.0 == 0;
    if holds { claimed } else { actual }
}
