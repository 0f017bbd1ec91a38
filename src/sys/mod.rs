//! The kernel, the processor and the loader. System calls are made directly, so they never touch
//! `errno` and never pass through another preload's wrappers.

#[macro_use]
pub mod tls;
#[macro_use]
pub mod entry;
#[macro_use]
pub mod switched;
#[macro_use]
mod permitted;

pub mod brk;
pub mod bytes;
pub mod context;
pub mod cpu;
pub mod instruction;
pub mod loader;
pub mod lock;
pub mod locked;
pub mod machine;
pub mod memory;
pub mod options;
pub mod private;
pub mod probe_call;
pub mod proc;
pub mod process;
pub mod random;
pub mod raw_calls;
pub mod relaxed;
pub mod restorer;
pub mod signal;
pub mod symbols;
pub mod thread;
pub mod thread_exit;
pub mod timer;
pub mod unit;
