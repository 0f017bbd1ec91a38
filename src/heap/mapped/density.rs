//! Whether the program touches all of its mapped blocks. Huge pages make that far cheaper, but would
//! multiply the memory of a sparse table or a bank of stacks; so they are given only on evidence.

use crate::sys::memory::{HUGE_PAGE, PAGE};
use crate::sys::process;

const SMALLEST: usize = 2 * HUGE_PAGE;
/// A block that was found dense vouches for this many times its size.
const TRUST: usize = 8;

pub struct Density {
    /// New bytes that got small pages since `faults` was read.
    on_trial: usize,
    faults: usize,
    credit: usize,
}

impl Density {
    pub const fn new() -> Self {
        Self { on_trial: 0, faults: 0, credit: 0 }
    }

    /// Whether `fresh` new bytes, in a block of `len`, should get huge pages.
    pub fn allows(&mut self, len: usize, fresh: usize) -> bool {
        if len < SMALLEST || fresh == 0 {
            return false;
        }
        if self.credit < fresh {
            // The count is the whole process's, but `mincore` is a call that sandboxes forbid.
            let faults = process::page_faults(libc::RUSAGE_SELF)[0] as usize;
            if faults.wrapping_sub(self.faults) >= self.on_trial / PAGE / 4 * 3 {
                self.credit += self.on_trial.saturating_mul(TRUST);
            }
            (self.faults, self.on_trial) = (faults, if self.credit < fresh { fresh } else { 0 });
        }
        self.credit.checked_sub(fresh).inspect(|&rest| self.credit = rest).is_some()
    }
}
