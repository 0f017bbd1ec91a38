//! Builds C and C++ the way users do: optimized, with debug information and without frame pointers.

use std::env;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::binaries::repository;
use crate::run::{Run, command};

/// Compiles and links `source` with `$CC` or `$CXX`, as its extension says. `flags` come last, so they win.
pub fn compile(source: &Path, output: &Path, flags: &[impl AsRef<OsStr>]) -> Result<()> {
    let (variable, default) = match source.extension() {
        Some(extension) if extension == "cpp" => ("CXX", "g++"),
        _ => ("CC", "gcc"),
    };
    let outcome = command(env::var_os(variable).unwrap_or_else(|| default.into()))
        .args(["-O2", "-g", "-Wall", "-Wextra", "-Werror", "-I"])
        .arg(repository().join("c_tests"))
        .arg("-I")
        .arg(repository().join("include"))
        .arg(source)
        .arg("-o")
        .arg(output)
        .args(flags)
        .run();
    ensure!(outcome.status.success(), "{} does not compile:\n{}", source.display(), outcome.stderr);
    Ok(())
}

/// Writes `text` to `directory/file_name` and compiles it. The result has the same name without its extension.
pub fn compile_text(directory: &Path, file_name: &str, text: &str, flags: &[&str]) -> PathBuf {
    let source = directory.join(file_name);
    let output = source.with_extension("");
    fs::write(&source, text).expect("cannot write the source file");
    compile(&source, &output, flags).unwrap_or_else(|error| panic!("{error}"));
    output
}
