//! What the leak scan must know of the processor and of glibc: where a thread keeps its pointers,
//! and how to reach it.

pub mod call;
pub mod descriptor;
pub mod image;
pub mod reserved;
pub mod seccomp;
pub mod stack;
pub mod state;
