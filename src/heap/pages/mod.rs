//! Pages from the kernel, and what the kernel knows about them.
//!
//! - [`huge_pages`]: asking for transparent huge pages
//! - [`attributes`]: undoing what the program did to the pages of a block that it frees
//! - [`regions`]: the list of a core's regions
//! - [`system`]: the arenas' source: `sbrk` and `mmap`

pub mod attributes;
pub mod huge_pages;
pub mod regions;
pub mod system;
