//! The forms that a report takes.

mod junit;
mod sarif;
mod source;
pub mod summary;
pub mod text;

use crate::analysis::Analysis;
use anyhow::{Context, Result};
use heapward_wire::text::Printable;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use std::fs::{self, File, OpenOptions};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

/// Text from a program, a file or a saved report, made safe for a terminal and for XML.
pub fn safe(text: &str) -> Printable<'_> {
    Printable(text.as_bytes())
}

/// Safe, and at most `width` characters long.
pub fn clip(text: &str, width: usize) -> String {
    let text = safe(text).to_string();
    if text.chars().count() <= width {
        return text;
    }
    text.chars().take(width - 3).chain("...".chars()).collect()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Json,
    Sarif,
    Junit,
    Suppressions,
}

pub struct Files(pub Vec<(Format, PathBuf)>);

/// Fails now if `path` cannot be written, and not after a long run.
pub fn check_writable(path: &Path) -> Result<()> {
    // Opening and closing a pipe would tell its reader that nothing more is coming.
    if !path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir()) {
        let opened = OpenOptions::new().append(true).create(true).open(path);
        opened.with_context(|| cannot_write(path))?;
    }
    Ok(())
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

/// It shows only on a terminal.
pub fn progress_bar(len: Option<u64>, template: &str) -> Result<ProgressBar> {
    let bar = len.map_or_else(ProgressBar::no_length, ProgressBar::new);
    Ok(bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear))
}

impl Files {
    pub fn check(&self) -> Result<()> {
        self.0.iter().try_for_each(|(_, path)| check_writable(path))
    }

    pub fn write(&self, Analysis { report, generated }: &Analysis) -> Result<()> {
        for (format, path) in &self.0 {
            let text = match format {
                Format::Json => json(report)?,
                Format::Sarif => json(&sarif::render(report))?,
                Format::Junit => junit::render(report)?,
                Format::Suppressions => generated.iter().map(String::as_str).collect(),
            };
            write(path, &text)?;
        }
        Ok(())
    }
}
