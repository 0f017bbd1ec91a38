//! Puts rewritten code into the process, and hides it. The command does the rewriting, and
//! `docs/probes.md` explains the scheme. A module uses only earlier ones.
//!
//! - [`registry`]: the images that are mapped
//! - [`context`]: from an interrupted thread's place in a copy to the original, and back
//! - [`handlers`]: shows the program's signal handlers the original
//! - [`markers`]: whether any of Valgrind's requests goes unheard
//! - [`patches`]: writes the springboards, and takes them out again
//! - [`conditions`]: when a process must go without probes
//! - [`supply`]: gets a module's image, from the cache or the command
//! - [`placement`]: maps an image within reach of its module
//! - [`load`]: which modules get probes, and when

mod conditions;
pub mod context;
pub mod handlers;
mod load;
mod markers;
pub mod patches;
mod placement;
mod registry;
mod supply;

pub use load::{before_constructors, notice_unloads, report_withdrawal, start};
pub use markers::misses_requests;
pub use registry::{for_each_image, is_in_image, is_on};
