//! The files that flags such as `--json` ask for.

use super::{junit, sarif};
use crate::analysis::Analysis;
use crate::files::{check_writable, json, write};
use anyhow::Result;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Json,
    Sarif,
    Junit,
    Suppressions,
}

pub struct ReportFiles(pub Vec<(Format, PathBuf)>);

impl ReportFiles {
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
