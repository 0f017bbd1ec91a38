//! The exported copy, string and I/O functions.
//!
//! Each export goes to the general entry until its first call after start-up, which decides where
//! it goes from then on:
//!
//! ```text
//! checks off:    export → libc
//! most calls:    export → general entry → check → libc
//! hottest calls: export → short path → libc
//!                              └ in doubt → check → libc
//! ```
//!
//! - [`formats`]: letters that the program adds to `printf`
//! - [`substitutes`]: the functions that libc may lack
//! - [`wrapper`]: one function's state, and the general entry
//! - [`define`]: the notation of the three tables
//! - [`short_paths`]: the hottest calls
//! - [`table`]: the other functions that every libc has
//! - [`variants`]: those that only a version finds

mod define;
mod formats;
mod short_paths;
mod substitutes;
mod table;
mod variants;
mod wrapper;

pub use wrapper::start;
