//! What the heap can find wrong: a pointer that cannot be freed, or damage to its own words.

use super::fits::Corrupt;

use crate::sys::signal;

/// Why a pointer cannot be freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misuse {
    Freed,
    NotABlock,
}

pub static ON_CORRUPTION: spin::Once<fn(Corrupt)> = spin::Once::new();

#[cold]
pub fn report_corruption(corrupt: Corrupt) {
    ON_CORRUPTION.get().expect("the heap has started")(corrupt);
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
