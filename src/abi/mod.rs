//! The exported symbols.

mod calls;
mod cxx;
mod daemon;
mod dlopen;
mod emergency;
mod exec;
mod exit;
mod fork;
mod jumps;
mod keys;
mod leak_api;
mod libc_calls;
mod lock_all;
mod malloc;
mod pages;
mod sandbox;
mod signals;
mod start;
mod statistics;
mod stderr;
mod syscall;
