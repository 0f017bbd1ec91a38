//! `heapward compare`: one command under each allocator.

pub mod allocators;
