//! The workloads, which the benchmark times and the tests run in a small size, and the allocators to run them on.

pub mod allocator;
mod inputs;
pub mod job;
pub mod workload;
