//! Suppressions in Valgrind's and LeakSanitizer's syntax.
//!
//! - [`names`]: the other names under which Valgrind shows a function
//! - [`calls`]: a stack as Valgrind would have shown it
//! - [`target`]: the findings that an entry is about
//! - [`patterns`]: the distinct frame lines, and which of them a frame matches
//! - [`tree`]: the lines of all entries, and which of them a stack matches
//! - [`parse`]: reads a file of entries
//! - [`entries`]: which entries silence a finding, and how often each did
//! - [`generate`]: writes the entry for a finding

mod calls;
mod entries;
mod generate;
mod names;
mod parse;
mod patterns;
mod target;
mod tree;

pub use entries::Suppressions;
pub use generate::generate;
pub use parse::leak_classes;

#[cfg(test)]
mod tests;
