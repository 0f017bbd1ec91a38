//! The files that flags such as `--json` ask for.

use super::{junit, sarif};
use crate::analysis::Analysis;
use crate::{files, terminal};
use anyhow::Result;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Json,
    Sarif,
    Junit,
    Suppressions,
}

pub struct ReportFiles {
    pub outputs: Vec<(Format, PathBuf)>,
    /// Files that the command reads, and must not overwrite.
    pub inputs: Vec<PathBuf>,
}

impl ReportFiles {
    /// `others` are the command's further outputs, such as its log.
    pub fn check<'a>(&'a self, others: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
        let paths: Vec<_> = self.outputs.iter().map(|(_, path)| path).chain(others).collect();
        paths.iter().try_for_each(|path| files::check_spares(path, &self.inputs))?;
        files::check_outputs(paths)
    }

    pub fn write(&self, Analysis { report, generated, .. }: &Analysis) -> Result<()> {
        files::attempt_all(self.outputs.iter().map(|(format, path)| match format {
            Format::Json => files::write_json(path, report),
            Format::Sarif => {
                sarif::shortfall(report).inspect(|shortfall| terminal::say(shortfall));
                files::write_json(path, &sarif::render(report))
            }
            Format::Junit => files::write(path, &junit::render(report)?),
            Format::Suppressions => files::write(path, &generated.iter().map(String::as_str).collect::<String>()),
        }))
    }
}
