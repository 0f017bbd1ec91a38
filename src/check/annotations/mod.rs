//! What a program says of its own pools, through Valgrind's client requests or `heapward.h`.
//! `docs/pools.md` explains the scheme. A module uses only earlier ones.
//!
//! - [`tree`]: an ordered map
//! - [`shadow`]: bits for each byte, and the contents of painted ones
//! - [`eligible`]: which memory can be annotated
//! - [`no_access`]: closing memory, and opening it again
//! - [`defined`]: fill that counts as written
//! - [`pools`]: the blocks that the program cuts from its pools
//! - [`state`]: the lock, and what happens to annotated memory
//! - [`accesses`]: judging loads, stores and libc's buffers
//! - [`requests`]: what the program can declare

mod accesses;
mod defined;
mod eligible;
mod no_access;
mod pools;
pub mod requests;
mod shadow;
mod state;
mod tree;

pub(super) use accesses::{explain, first_closed, forbids, may_cache, narrow};
pub(super) use defined::undeclared;
pub(super) use no_access::expose;
pub use pools::{Origin, PoolBlock, span};
pub use state::{after_modules_changed, before_mapping_changes, before_release};
pub use state::{expose_all, for_each_block, give_up, hold, is_active, release_hold, with_block_at};
