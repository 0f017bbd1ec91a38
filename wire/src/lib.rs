//! What the library and the command share. Nothing here allocates.
#![no_std]
#![forbid(unsafe_code)]

pub mod finding;
pub mod options;
