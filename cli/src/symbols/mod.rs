//! From addresses to names and lines.
//!
//! - [`demangle`]: symbols as their authors wrote them
//! - [`module_files`]: the files that describe the code that ran
//! - [`lookup`]: the frames at an address

mod demangle;
mod lookup;
mod module_files;

pub use demangle::original;
pub use lookup::Symbols;
pub use module_files::OpenModules;
