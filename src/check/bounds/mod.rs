//! Judges the buffers that the program hands to libc.
//!
//! A check looks at a [`Call`] and nearly always answers [`Outcome::Forward`]. A call that would
//! leave its block is reported and then carried out on scratch memory, or cut short. It thus
//! damages nothing, and neither a guard page nor a canary reports it a second time.
//!
//! Checks take no lock until they report, so they are as async-signal-safe as what they wrap. Where
//! one calls libc itself, cancellation, `longjmp` and exceptions pass through its frame: with
//! `panic = "abort"` that frame has no landing pad, and at worst a scratch mapping is left behind.

mod call;
mod clearance;
mod conversions;
mod frames;
pub mod memory;
pub mod printing;
pub mod recent;
pub mod room;
mod scratch;
pub mod searches;
pub mod streams;
pub mod strings;
mod trail;
pub mod transfers;
pub mod truncating;
mod unwritten;
mod verdicts;

pub use call::{Call, Check, Outcome, Signature};
pub use conversions::note_registered;
pub use verdicts::stack_smashed;
