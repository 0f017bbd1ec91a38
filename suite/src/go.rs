//! Building Go programs.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::{Run, command};

/// Builds a program of one file, with cgo.
pub fn compile_go(source: &Path, output: &Path) -> Result<()> {
    let mut go = command("go");
    go.args(["build", "-o"]).arg(output).arg(source).env("CGO_ENABLED", "1");
    let outcome = go.env("GOCACHE", std::env::temp_dir().join("heapward-go-cache")).run();
    ensure!(outcome.status.success(), "cannot build {}: {outcome}", source.display());
    Ok(())
}
