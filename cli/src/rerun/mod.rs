//! What `uninit` and `oom` share: they run a command again and again, changing what some of its
//! allocation sites get.
//!
//! - [`runner`]: makes the runs
//! - [`sites`]: the allocation sites that they have shown
//! - [`session`]: the flags before the first run, and the report after the last

pub mod runner;
mod session;
pub mod sites;

pub use session::{SearchResult, Session, command, not_checked, unless_halted};
