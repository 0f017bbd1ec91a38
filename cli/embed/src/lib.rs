//! Puts the library into the command, because `cargo install` copies only executables.
//!
//! The command depends on the library, so Cargo builds that first, and once. Stable Cargo has no way
//! to name the file, and may move it. But it gives the compiler the folders of all dependencies,
//! and a macro runs inside the compiler.

use proc_macro::{Literal, TokenStream};
use std::env;
use std::path::{self, Path};

const LIBRARY: &str = "libheapward.so";

/// The library's file, as a `&[u8]`. It is empty under `cargo check`, which links nothing.
#[proc_macro]
pub fn library(_: TokenStream) -> TokenStream {
    let arguments: Vec<String> = env::args_os().filter_map(|word| word.into_string().ok()).collect();
    let links = arguments.iter().any(|word| word.starts_with("--emit=") && word.contains("link"));
    let folders = arguments.iter().filter_map(|word| word.strip_prefix("dependency="));
    let mut files = folders.filter_map(|folder| path::absolute(Path::new(folder).join(LIBRARY)).ok());
    let expansion = match files.find(|file| file.is_file()) {
        _ if !links => "&[]".into(),
        Some(file) => format!("include_bytes!({})", Literal::string(&file.to_string_lossy())),
        None => format!("compile_error!(\"{LIBRARY} is not among the dependencies that Cargo built\")"),
    };
    expansion.parse().expect("the expansion is an expression")
}
