//! Thread caches, which serve nearly every call with no lock.
//!
//! - [`bins`]: for each size class, a stack of free slots
//! - [`medium_cache`]: recently freed medium blocks
//! - [`slab_queue`]: a cache's slabs of one size class
//! - [`state`]: the cache itself
//! - [`registry`]: the list of all caches, and the abandoned ones
//! - [`release`]: where a freed block goes, beyond the hot paths
//! - [`upkeep`]: giving memory back after a delay
//! - [`refill`]: where a block comes from, beyond the hot paths
//! - [`threads`]: which cache a thread has
//! - [`hot`]: the hot paths of `malloc` and `free`

mod bins;
pub mod hot;
mod medium_cache;
pub mod refill;
pub mod registry;
pub mod release;
mod slab_queue;
pub mod state;
pub mod threads;
pub mod upkeep;
