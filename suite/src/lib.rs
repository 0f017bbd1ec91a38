//! Support for the end-to-end tests and the benchmark: the release binaries, a compiler, and bounded runs.

mod binaries;
mod compile;
mod go;
pub mod program;
mod run;

pub use binaries::{command_path, heapward, library_path, preloaded, repository};
pub use compile::{compile, compile_text, system_library};
pub use go::compile_go;
pub use run::{Outcome, Run, command};
