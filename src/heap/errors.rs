//! What the heap can find wrong: a pointer that cannot be freed, or damage to its own words.

use super::fits::Corrupt;
use crate::sys::lock::Lock;
use crate::sys::signal;

/// Why a pointer cannot be freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misuse {
    Freed,
    NotABlock,
}

pub static ON_CORRUPTION: Lock<fn(Corrupt)> = Lock::new(|corrupt| panic!("{corrupt:?}"));

#[cold]
pub fn report_corruption(corrupt: Corrupt) {
    let report = *ON_CORRUPTION.lock();
    report(corrupt);
}

#[inline(always)]
pub fn or_die<T>(result: Result<T, Corrupt>) -> T {
    #[cold]
    fn die(corrupt: Corrupt) -> ! {
        report_corruption(corrupt);
        signal::die_of(libc::SIGABRT)
    }
    result.unwrap_or_else(|corrupt| die(corrupt))
}
