//! The checker: a layer over the heap that gives each block metadata, canaries and fill, keeps freed
//! blocks in quarantine, and puts some blocks against guard pages. A module uses only earlier ones.
//!
//! What a block is:
//! - [`enabled`]: whether the checker is on
//! - [`pattern`]: the bytes of canaries, fill and poison
//! - [`metadata`]: a block's state, size, stack and thread, packed into words
//! - [`recent`]: a cache of what holds recently used addresses
//! - [`ring`]: the order of a quarantine's blocks, and who freed them
//! - [`guard_pool`]: slots between guard pages, and their supply
//! - [`block`]: a checked block, found from any address
//! - [`paint`]: writing and verifying a block's canaries, fill and poison
//! - [`closed_pages`]: the end of a large freed block, and opening pages after a report
//!
//! What went wrong:
//! - [`excused`]: damage that a probe has reported already
//! - [`overrun`]: where an overrun began, and how far it went
//! - [`damage`]: reports of changed canaries and poison
//! - [`place`]: what an address is, for a report
//! - [`misuse`]: reports of bad frees
//!
//! The life of a block:
//! - [`request`]: what a new block is to be
//! - [`annotations`]: what the program says of its own pools
//! - [`guard`]: which blocks get guard pages, and placing them
//! - [`quarantine`]: where freed blocks wait
//! - [`slow_paths`]: `malloc` and `free`, in every case
//! - [`resize`]: `realloc`, in every case
//! - [`hot_paths`]: the way in for all three, which serves small blocks itself
//!
//! Checks at other times:
//! - [`pause`]: holding every lock, and walking all blocks
//! - [`verify`]: all canaries, and the heap's own structures
//! - [`hang`]: a thread that spins on what a reported read gave it
//! - [`stray`]: the loads and stores at which a probe found the canary byte
//! - [`probed`]: the calls from probes
//! - [`faults`]: the handler for SIGSEGV and SIGBUS
//! - [`bounds`]: the buffers that the program hands to libc

pub mod annotations;
mod block;
pub mod bounds;
mod closed_pages;
mod damage;
mod enabled;
mod excused;
pub mod faults;
mod guard;
mod guard_pool;
mod hang;
mod hot_paths;
mod metadata;
mod misuse;
mod overrun;
mod paint;
pub mod pattern;
mod pause;
mod place;
pub mod probed;
mod quarantine;
mod recent;
mod request;
mod resize;
mod ring;
mod slow_paths;
pub mod stray;
mod verify;

pub use block::{BEING_VERIFIED, Block, find};
pub use enabled::is_on;
pub use hot_paths::{allocate, reallocate, release};
pub use misuse::{judge_alignment, report_unchecked};
pub use pause::{Paused, pause};
pub use quarantine::share_out as share_out_quarantine;
pub use request::{NEW_BLOCK_BITS, NewBlockBits};
pub use slow_paths::{abandon, drain_quarantine, release_lost, usable_size};
pub use verify::{report_corruption, verify_canaries, verify_heap};

/// Turns the checker on. Must run before the first block is allocated.
pub fn start() {
    pattern::choose_keys();
    guard::start();
    enabled::turn_on();
}
