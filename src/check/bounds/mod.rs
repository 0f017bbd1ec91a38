//! Judges the buffers that the program hands to libc.
//!
//! A check looks at a [`Call`] and nearly always answers [`Outcome::Forward`]. A call that would
//! leave its block is reported and then carried out on scratch memory, or cut short. It thus
//! damages nothing, and neither a guard page nor a canary reports it a second time.
//!
//! Checks take no lock until they report, so they are as async-signal-safe as what they wrap. Where
//! one calls libc itself, cancellation, `longjmp` and exceptions pass through its frame: with
//! `panic = "abort"` that frame has no landing pad, and at worst a scratch mapping is left behind.
//!
//! - [`limit`]: the answers to "how far may a call go?"
//! - [`frames`]: that answer on the stack
//! - [`room`]: that answer anywhere
//! - [`scratch`]: memory that stands in for a buffer
//! - [`call`]: a call's arguments, and the ways to carry it out
//! - [`runaway_loop`]: which block to blame for a loop of bad calls
//! - [`verdicts`]: judging and reporting a range
//! - [`unwritten`]: output of bytes that the program never wrote
//!
//! Then the checks, by family:
//! - [`memory`]: `memcpy` and others that are given a length
//! - [`strings`]: `strlen`, `strcpy`
//! - [`searches`]: `strchr`, `strcmp`
//! - [`truncating`]: `strlcpy`, `strlcat`
//! - [`streams`]: `fread`, `fgets`
//! - [`transfers`]: `read`, `write`
//! - [`conversions`]: the pointers in a `printf` format
//! - [`print_overlap`]: a `sprintf` onto its own input
//! - [`printing`]: the `printf` family

mod call;
mod conversions;
mod frames;
mod limit;
pub mod memory;
mod print_overlap;
pub mod printing;
pub mod room;
mod runaway_loop;
mod scratch;
pub mod searches;
pub mod streams;
pub mod strings;
pub mod transfers;
pub mod truncating;
mod unwritten;
mod verdicts;

pub use call::{Call, Check, Outcome, Signature, WIDE};
pub use conversions::note_registered;
pub use limit::UNLIMITED;
pub use verdicts::stack_smashed;
