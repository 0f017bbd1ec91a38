//! Replays allocation traces on the classic allocator designs, or on anything else that implements `run::Heap`.
#![forbid(unsafe_code)]

mod settings;

pub mod trace;

pub mod rep;

pub mod designs;

pub mod vm;

pub mod run;
