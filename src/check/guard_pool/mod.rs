//! Slots between guard pages. Nothing here knows which blocks get one, or what they hold.
//!
//! - [`pages`]: making pages fault, and usable again
//! - [`headroom`]: mappings held in reserve
//! - [`saved_contents`]: what the blocks that were freed last held
//! - [`slot`]: one slot and its descriptor
//! - [`pools`]: the supply of slots

mod headroom;
pub mod pages;
pub mod pools;
mod saved_contents;
mod slot;

pub use slot::GuardSlot;
