//! Starts a program under the library, and collects its records.
//!
//! - [`library`]: where `libheapward.so` is
//! - [`image_cache`]: where rewritten modules are kept
//! - [`allocators`]: the other allocators that can be preloaded
//! - [`executable`]: what a path would run, and whether the library can work in it
//! - [`settings`]: the environment that the program gets
//! - [`directory`]: the temporary files of a run
//! - [`stdin`]: the same input for each of several runs
//! - [`child`]: our child process and its signals
//! - [`open_modules`]: keeps programs readable that a test suite removes
//! - [`program`]: one run, from its start to its records

pub mod allocators;
mod child;
mod directory;
pub mod executable;
pub mod image_cache;
pub mod library;
mod open_modules;
mod program;
mod settings;
mod stdin;

pub use child::{Child, HeldSignals, Termination};
pub use directory::RunDirectory;
pub use open_modules::ModuleOpener;
pub use program::{Program, collect};
pub use settings::{Settings, preload};
pub use stdin::{Feed, Stdin};
