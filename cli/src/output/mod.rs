//! The forms that a report takes.

mod junit;
mod sarif;
mod source;
pub mod summary;
pub mod text;

use crate::analysis::Analysis;
use anyhow::{Context, Result};
use heapward_wire::text::Printable;
use std::fs::{self, OpenOptions};
use std::path::{Path, PathBuf};

/// Text from a program, a file or a saved report, made safe for a terminal and for XML.
pub fn safe(text: &str) -> Printable<'_> {
    Printable(text.as_bytes())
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
        opened.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

impl Files {
    pub fn check(&self) -> Result<()> {
        self.0.iter().try_for_each(|(_, path)| check_writable(path))
    }

    pub fn write(&self, Analysis { report, generated }: &Analysis) -> Result<()> {
        for (format, path) in &self.0 {
            let text = match format {
                Format::Json => serde_json::to_string_pretty(report)? + "\n",
                Format::Sarif => serde_json::to_string_pretty(&sarif::render(report))? + "\n",
                Format::Junit => junit::render(report)?,
                Format::Suppressions => generated.iter().map(String::as_str).collect(),
            };
            fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }
}
