//! How `heapward scan` reaches a running process. It queues [`SIGNAL`] with a token as its value,
//! and the process writes its records to the abstract socket that the token names.

use core::fmt::{self, Display, Formatter};

/// glibc keeps this signal for thread cancellation, so no program blocks, catches or waits for it.
pub const SIGNAL: i32 = 32;

/// The top bits of every token, which tell it from the values that a program queues itself.
const TAG: u64 = 0xa5c7;
const TAG_SHIFT: u32 = 48;

pub const fn token(random: u64) -> u64 {
    TAG << TAG_SHIFT | random >> (u64::BITS - TAG_SHIFT)
}

pub const fn is_token(value: u64) -> bool {
    value >> TAG_SHIFT == TAG
}

pub struct SocketName(pub u64);

impl Display for SocketName {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "heapward-scan-{:x}", self.0)
    }
}
