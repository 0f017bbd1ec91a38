//! One module for each subcommand, with its flags in `command` and its work in `run`. None uses another.
//!
//! - [`run`]: checks a program and its children; also stands in for Valgrind
//! - [`debug`]: stops in gdb at the first memory error
//! - [`scan`]: asks a running process for a leak scan
//! - [`report`]: merges saved results
//! - [`uninit`]: finds uses of uninitialized memory
//! - [`oom`]: fails each allocation site in turn
//! - [`profile`]: shows who allocates
//! - [`compare`]: times a program under each allocator
//! - [`record`]: writes a trace of the allocation calls
//! - [`replay`]: runs a trace on other allocators and designs
//! - [`library_path`]: prints the library's path
//! - [`manual`]: completions and man pages
//! - [`render`]: prints the findings of a library that was preloaded by hand
//! - [`rewrite`]: makes a module's image for the library

pub mod compare;
pub mod debug;
pub mod library_path;
pub mod manual;
pub mod oom;
pub mod profile;
pub mod record;
pub mod render;
pub mod replay;
pub mod report;
pub mod rewrite;
pub mod run;
pub mod scan;
pub mod uninit;
