//! The forms that a result takes.
//!
//! - [`source`]: lines of the user's source files
//! - [`text`]: one finding as text
//! - [`leak_groups`]: which leaks belong together
//! - [`leaks`]: those groups as text
//! - [`listings`]: reachable blocks and open descriptors as text
//! - [`summary`]: a whole report as text
//! - [`sarif`]: SARIF, for code scanning
//! - [`junit`]: JUnit XML, for CI
//! - [`report_files`]: which of these go to which file
//! - [`page`]: the frame of every HTML page

mod junit;
mod leak_groups;
mod leaks;
pub mod listings;
mod page;
mod report_files;
mod sarif;
mod source;
pub mod summary;
pub mod text;

pub use page::Page;
pub use report_files::{Format, ReportFiles};
