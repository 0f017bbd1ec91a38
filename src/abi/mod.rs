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
mod leak_api;
mod libc_calls;
mod malloc;
mod pages;
mod signals;
mod start;
mod statistics;
mod stderr;
