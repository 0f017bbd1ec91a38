//! Calls that we must know of. Most go on to libc unchanged.
//!
//! - [`annotated`]: pages that the program has annotated change
//! - [`code`]: a module starts, or its code is to change
//! - [`dlopen`]: plugins come and go
//! - [`exec`]: another program starts
//! - [`jumps`]: `longjmp` may switch to a coroutine
//! - [`keys`]: the pthread keys run out
//! - [`lock_all`]: the program locks all of its memory
//! - [`pages`]: pages of a block get other attributes
//! - [`sandbox`]: a seccomp filter is installed
//! - [`stderr`]: stderr is closed
//! - [`syscall`]: such calls, made by number

mod annotated;
mod code;
mod dlopen;
mod exec;
mod jumps;
mod keys;
mod lock_all;
mod pages;
mod sandbox;
mod stderr;
mod syscall;
