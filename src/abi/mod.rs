//! The exported symbols.

mod calls;
mod cxx;
mod dlopen;
mod exec;
mod exit;
mod fork;
mod leak_api;
mod libc_calls;
mod malloc;
mod signals;
mod start;
mod statistics;
