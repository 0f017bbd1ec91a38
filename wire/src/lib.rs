//! What the library and the command share. Nothing here allocates.
#![no_std]
#![forbid(unsafe_code)]

#[cfg(test)]
extern crate std;

pub mod finding;
pub mod options;
pub mod scan;
pub mod text;
