//! The exported symbols.

mod cxx;
mod dlopen;
mod exec;
mod exit;
mod leak_api;
mod libc_calls;
mod signals;
