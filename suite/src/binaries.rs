//! The release build of the library and the command.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::run::command;

/// Names a directory that already holds `libheapward.so` and `heapward`, which skips the build.
const BINARIES_VARIABLE: &str = "HEAPWARD_BINARIES";

static DIRECTORY: LazyLock<PathBuf> = LazyLock::new(|| match env::var_os(BINARIES_VARIABLE) {
    // Cargo starts tests in their package, not where the user typed the path.
    Some(directory) => repository().join(directory),
    None => build(),
});

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the suite is a folder of the repository")
}

fn build() -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--release", "--quiet"]);
    // Build scripts watch these, so inheriting the test's would make every other build start afresh.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(name);
        }
    }
    let built = cargo.current_dir(repository()).output().expect("cannot start cargo");
    assert!(built.status.success(), "cargo build --release failed:\n{}", String::from_utf8_lossy(&built.stderr));
    let target = env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into());
    repository().join(target).join("release")
}

fn binary(name: &str) -> PathBuf {
    let path = DIRECTORY.join(name);
    assert!(path.is_file(), "{} does not exist", path.display());
    path
}

pub fn library_path() -> PathBuf {
    binary("libheapward.so")
}

pub fn command_path() -> PathBuf {
    binary("heapward")
}

/// The `heapward` command, with no arguments yet.
pub fn heapward() -> Command {
    command(command_path())
}

/// `program` with the library preloaded by hand.
pub fn preloaded(program: impl AsRef<OsStr>, options: &str) -> Command {
    let mut program = command(program);
    program.env("LD_PRELOAD", library_path()).env("HEAPWARD_OPTIONS", options);
    program
}
