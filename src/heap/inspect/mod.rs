//! Looking at the whole heap. No call of `malloc` or `free` comes here unless an option asks.
//!
//! - [`stats`]: totals, for `mallinfo`
//! - [`survey`]: what each resident page holds, for profiles
//! - [`verify`]: the verifier

pub mod stats;
pub mod survey;
pub mod verify;
