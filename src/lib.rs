//! heapward: a `malloc` to preload. Each module may use only those listed before it.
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

mod check;

mod leak;

mod measure;

#[cfg(not(test))]
mod abi;
