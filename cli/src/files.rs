//! The files that the command writes.

use crate::input;
use anyhow::{Context, Result, ensure};
use heapward_wire::text::LogPath;
use serde::Serialize;
use std::fs::{self, File, OpenOptions};
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// With our process id in place of `%p`.
pub fn with_pid(path: PathBuf) -> PathBuf {
    let expanded = path.to_str().map(|pattern| LogPath(pattern, std::process::id()).to_string());
    expanded.map_or(path, PathBuf::from)
}

/// Fails now if `path` cannot be written, and not after a long run.
pub fn check_writable(path: &Path) -> Result<()> {
    // As in `--json ./program argument`.
    ensure!(!is_program(path), "{}: it is a program; was the name of the file left out?", cannot_write(path));
    // Opening and closing a pipe would tell its reader that nothing more is coming.
    if !path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir()) {
        let opened = OpenOptions::new().append(true).create(true).open(path);
        opened.with_context(|| cannot_write(path))?;
    }
    Ok(())
}

fn is_program(path: &Path) -> bool {
    let is_executable = path.metadata().is_ok_and(|file| file.mode() & 0o111 != 0);
    is_executable && input::map(path).is_some_and(|bytes| bytes.starts_with(b"\x7fELF") || bytes.starts_with(b"#!"))
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

pub fn write_with(path: &Path, write: impl FnOnce(&mut BufWriter<File>) -> Result<()>) -> Result<()> {
    let attempt = || {
        let mut out = BufWriter::new(File::create(path)?);
        write(&mut out)?;
        anyhow::Ok(out.flush()?)
    };
    attempt().with_context(|| cannot_write(path))
}

pub fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).with_context(|| cannot_write(path))
}

pub fn json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(value)? + "\n")
}

/// Adds the text of a report to the log, or prints it.
pub fn log_or_print(text: &str, log: Option<&PathBuf>) -> Result<()> {
    match log {
        Some(path) => {
            let file = OpenOptions::new().create(true).append(true).open(path);
            let plain = anstream::adapter::strip_str(text).to_string();
            let written = file.and_then(|mut file| file.write_all(plain.as_bytes()));
            written.with_context(|| cannot_write(path))?;
        }
        // A closed stderr must not change the verdict.
        None => _ = anstream::stderr().write_all(text.as_bytes()),
    }
    Ok(())
}
