//! Readers of `/proc`. None allocates.

pub mod backing;
mod fields;
mod file;
pub mod held;
pub mod maps;
pub mod pages;
pub mod residency;
pub mod status;
pub mod tasks;

pub use fields::number;
use fields::take_field;
pub use file::File;
