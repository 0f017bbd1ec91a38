//! A word that is zero again in a child process, for the observer to tell that its file is the
//! parent's. It lies in a page that the kernel clears, because `_Fork` and `clone` run no handlers.

use super::Stage;
use crate::sys::memory::{self, PAGE};
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};

static WORD: AtomicPtr<AtomicUsize> = AtomicPtr::new((&raw const WITHOUT_A_PAGE).cast_mut());
static WITHOUT_A_PAGE: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
pub fn word() -> &'static AtomicUsize {
    // SAFETY: it points to a static, or to a page that is never unmapped.
    unsafe { &*WORD.load(Relaxed) }
}

pub fn on(stage: Stage) {
    match stage {
        Stage::Prepare => {
            if let Some(page) = memory::map(PAGE) {
                // SAFETY: the page is ours. Where the advice is unknown, `Forked` still does its job.
                let _ = unsafe { memory::advise(page, PAGE, libc::MADV_WIPEONFORK) };
                WORD.store(page as *mut AtomicUsize, Relaxed);
            }
        }
        Stage::Forked => word().store(0, Relaxed),
        _ => {}
    }
}
