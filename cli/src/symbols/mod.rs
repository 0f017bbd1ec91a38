//! From addresses to names and lines.
//!
//! - [`demangle`]: symbols as their authors wrote them
//! - [`elf_file`]: a mapped file and its sections, unpacked
//! - [`symbol_table`]: the linker's names, by address
//! - [`unwind_tables`]: which code has them
//! - [`module_files`]: the files that describe the code that ran
//! - [`split_dwarf`]: the `.dwo` and `.dwp` files of `-gsplit-dwarf`
//! - [`dwarf`]: lines and inlined functions
//! - [`lookup`]: the frames at an address

mod demangle;
mod dwarf;
mod elf_file;
mod lookup;
mod module_files;
mod split_dwarf;
mod symbol_table;
mod unwind_tables;

pub use demangle::original;
pub use lookup::Symbols;
pub use module_files::OpenModules;
