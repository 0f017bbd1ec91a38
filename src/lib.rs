//! heapward: a `malloc` to preload. A module uses only earlier ones.
//!
//! - [`sys`]: the kernel, the processor and the loader
//! - [`heap`]: the allocator
//! - [`stack`]: call stacks, captured and stored
//! - [`report`]: findings out, as records for the command or as text
//! - [`probe`]: puts rewritten code into the process, and hides it
//! - [`check`]: metadata, canaries, quarantine, guard pages, and libc's buffers
//! - [`leak`]: the leak scan
//! - [`measure`]: observers of each call, for profiles, traces and reruns
//! - [`abi`]: the exported symbols; start, fork and exit
#![no_std]
// Unit tests leave out the exported symbols, so that they do not replace their own malloc.
#![cfg_attr(test, allow(dead_code, unused_imports, unused_macros))]

// Only for its panic runtime: a handler of our own would clash in a workspace build.
#[cfg(not(test))]
extern crate std as _;
#[cfg(test)]
#[macro_use]
extern crate std;

#[macro_use]
mod sys;

mod heap;

mod stack;

mod report;

mod probe;

mod check;

mod leak;

mod measure;

#[cfg(not(test))]
mod abi;
