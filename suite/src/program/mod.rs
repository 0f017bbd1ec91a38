//! The programs in `c_tests/`, whose header comments say how to run them and what to expect.
//! `docs/testing.md` describes the format.

mod build;
mod expect;
mod header;
mod launch;
mod markers;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

pub use build::{Built, Twin};
pub use expect::Expected;
pub use header::{Case, Header};

use crate::repository;

pub struct Program {
    /// `FOLDER/NAME`.
    pub name: String,
    pub source: PathBuf,
}

impl Program {
    /// Every C and C++ file directly inside a folder of `c_tests/`, by name.
    pub fn all() -> Result<Vec<Self>> {
        let root = repository().join("c_tests");
        let mut programs = Vec::new();
        for folder in entries(&root)?.iter().filter(|path| path.is_dir()) {
            for source in entries(folder)? {
                if source.extension().is_some_and(|e| e == "c" || e == "cpp") {
                    let name = source.strip_prefix(&root)?.with_extension("");
                    let name = name.display().to_string();
                    programs.push(Self { name, source });
                }
            }
        }
        programs.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(programs)
    }

    pub fn header(&self) -> Result<Header> {
        Header::parse(&fs::read_to_string(&self.source)?)
    }

    /// Runs each case of the program, and of its corrected twin, in each of its modes.
    pub fn check(&self) -> Result<()> {
        let header = self.header()?;
        for twin in header.twins() {
            let built = Built::new(&self.source, &header, twin)?;
            for case in &header.cases(twin) {
                for mode in &case.modes {
                    for options in &case.options {
                        launch::check(&built, case, mode, options)
                            .with_context(|| format!("{twin}, case {}, mode={mode} {options}", case.name))?;
                    }
                }
            }
        }
        Ok(())
    }
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listing = fs::read_dir(folder).with_context(|| format!("cannot list {}", folder.display()))?;
    listing.map(|entry| Ok(entry?.path())).collect()
}
