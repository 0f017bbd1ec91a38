//! What the library and the command share. Nothing here allocates.
#![no_std]
#![forbid(unsafe_code)]

#[cfg(test)]
extern crate std;

pub mod describe;
pub mod figures;
pub mod finding;
pub mod image;
pub mod options;
pub mod probes;
pub mod profile;
pub mod record;
pub mod rerun;
pub mod scan;
pub mod system;
pub mod text;
pub mod trace;
