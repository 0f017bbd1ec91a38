//! What the command and a worker say to each other, over a socket that is the worker's stdin.
//!
//! The command sends [`Config`]. Then, any number of times, it sends a [`Batch`] and its requests, and
//! gets a [`Reply`] and, in the checked pass, a placement for each request that was served.

use bytemuck::{Pod, Zeroable};
use heapward_replay::run::Meters;
use std::io::{self, Read};

/// The hidden subcommand. Its argument is the library that `malloc` should come from.
pub const WORKER_COMMAND: &str = "replay-worker";

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Config {
    pub is_checked: u64,
    pub slots: u64,
    pub memory_limit: u64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Batch {
    pub requests: u64,
    pub wants_size: u64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Reply {
    pub meters: Meters,
    /// A `Fault`, or 0.
    pub fault: u64,
}

pub fn receive<T: Pod>(mut socket: impl Read) -> io::Result<T> {
    let mut value = T::zeroed();
    socket.read_exact(bytemuck::bytes_of_mut(&mut value))?;
    Ok(value)
}
