//! Builds C and C++ the way users do: optimized, with debug information and without frame pointers.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use anyhow::{Result, ensure};

use crate::binaries::repository;
use crate::run::{Run, command};

static C: LazyLock<cc::Tool> = LazyLock::new(|| find_compiler(false));
static CXX: LazyLock<cc::Tool> = LazyLock::new(|| find_compiler(true));

/// `cc` goes by `CC`, `CXX`, `CFLAGS` and `CXXFLAGS`, and else by the target's usual names.
fn find_compiler(is_cxx: bool) -> cc::Tool {
    let mut build = cc::Build::new();
    build.cpp(is_cxx).host(env!("SUITE_HOST")).target(env!("SUITE_TARGET")).cargo_metadata(false);
    // Its defaults suit a Rust library: they would add frame pointers and -fPIC, and ask for old DWARF.
    build.no_default_flags(true).opt_level(2).debug(true).flag("-O2").flag("-g");
    build.warnings(true).extra_warnings(true).warnings_into_errors(true);
    build.includes(["c_tests", "include"].map(|folder| repository().join(folder)));
    build.try_get_compiler().unwrap_or_else(|error| panic!("no compiler: {error}"))
}

/// The compiler for `source`, as its extension says.
fn compiler_for(source: &Path) -> Command {
    command_of(if source.extension().is_some_and(|extension| extension == "cpp") { &CXX } else { &C })
}

/// With the flags that every test is built with.
fn command_of(tool: &cc::Tool) -> Command {
    let found = tool.to_command();
    let mut compiler = command(found.get_program());
    compiler.args(found.get_args());
    compiler
}

/// The file of this name, such as `libc.so.6`, that the compiler would link with.
pub fn system_library(name: &str) -> PathBuf {
    let outcome = command_of(&CXX).arg(format!("-print-file-name={name}")).run();
    assert!(outcome.status.success(), "{outcome}");
    outcome.stdout.trim().into()
}

/// Compiles and links `source`. `flags` come last, so they win.
pub fn compile(source: &Path, output: &Path, flags: &[impl AsRef<OsStr>]) -> Result<()> {
    let outcome = compiler_for(source).arg(source).arg("-o").arg(output).args(flags).run();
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
