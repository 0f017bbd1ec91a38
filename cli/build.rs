//! Builds the library for a release command to carry, because `cargo install` copies only
//! executables. Other builds carry an empty file.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const LIBRARY: &str = "libheapward.so";
const SOURCES: [&str; 5] = ["src", "wire", "build.rs", "Cargo.toml", "Cargo.lock"];

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|error| panic!("{name}: {error}"))
}

fn main() {
    let out = PathBuf::from(variable("OUT_DIR"));
    let library =
        if variable("PROFILE") == "release" { fs::read(build_library(&out.join("library"))) } else { Ok(Vec::new()) };
    library.and_then(|bytes| fs::write(out.join(LIBRARY), bytes)).expect("cannot copy the library");
    println!("cargo:rerun-if-changed=build.rs");
}

/// It needs a directory of its own: the cargo that runs this script has locked the usual one.
fn build_library(directory: &Path) -> PathBuf {
    let target = variable("TARGET");
    let status = Command::new(variable("CARGO"))
        .args(["build", "--release", "--locked", "--package=heapward"])
        .args(["--manifest-path=../Cargo.toml", "--target", &target])
        .env("CARGO_TARGET_DIR", directory)
        .env("CARGO_BUILD_BUILD_DIR", directory)
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .status()
        .expect("cannot start cargo");
    assert!(status.success(), "cannot build {LIBRARY}");
    for source in SOURCES {
        println!("cargo:rerun-if-changed=../{source}");
    }
    directory.join(target).join("release").join(LIBRARY)
}
