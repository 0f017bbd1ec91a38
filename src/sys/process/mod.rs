//! This process as the kernel started it, its files, and the helpers that it runs.

pub mod environment;
