//! The exported symbols. A module uses only earlier ones.
//!
//! The way of an allocation:
//! - [`route`]: which mode serves a call that misses the hot path
//! - [`start`]: what the first call sets up
//! - [`emergency`]: calls from a signal handler that interrupted us
//! - [`calls`]: the hot path, then the dispatch on the route
//! - [`malloc`]: the C functions
//! - [`cxx`]: `new` and `delete`
//!
//! Everything else:
//! - [`statistics`]: `mallinfo`, `malloc_trim`, `mallopt`
//! - [`leak_api`]: `heapward.h` and LeakSanitizer's interface
//! - [`client_requests`]: Valgrind's requests
//! - [`pool_api`]: the part of `heapward.h` for the program's own pools
//! - [`descriptors`]: who opened each descriptor, for `track_fds`
//! - [`exit`]: the end of the process
//! - [`fork`]: the pause across `fork`, and `daemon`
//! - [`signals`]: hiding our fault handler from the program
//! - [`libc_calls`]: the copy, string and I/O functions whose buffers are checked
//! - [`hooks`]: other calls that we must know of
//! - [`constructor`]: the rest of start-up

mod calls;
mod client_requests;
mod constructor;
mod cxx;
mod descriptors;
mod emergency;
mod exit;
mod fork;
mod hooks;
mod leak_api;
mod libc_calls;
mod malloc;
mod pool_api;
mod route;
mod signals;
mod start;
mod statistics;
