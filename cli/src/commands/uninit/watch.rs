//! The files that `--watch` names.

use anyhow::{Context, Result, ensure};
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

/// For each file, what it holds, if it exists.
pub type Contents = Vec<Option<Vec<u8>>>;

pub struct Watched {
    pub paths: Vec<PathBuf>,
    /// What each run starts from, so that none sees or adds to the last one's output.
    pub original: Contents,
}

fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    let read = || match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        found => {
            ensure!(found?.is_file(), "it is not a regular file");
            Ok(Some(fs::read(path)?))
        }
    };
    read().with_context(|| format!("cannot watch {}", path.display()))
}

impl Watched {
    pub fn new(paths: Vec<PathBuf>) -> Result<Self> {
        let mut watched = Self { paths, original: Vec::new() };
        watched.original = watched.read()?;
        Ok(watched)
    }

    pub fn read(&self) -> Result<Contents> {
        self.paths.iter().map(|path| read(path)).collect()
    }

    pub fn write(&self, contents: &Contents) -> Result<()> {
        for (path, wanted) in self.paths.iter().zip(contents) {
            let written = match wanted {
                _ if read(path)? == *wanted => Ok(()),
                Some(bytes) => fs::write(path, bytes),
                None => fs::remove_file(path),
            };
            written.with_context(|| format!("cannot put {} back", path.display()))?;
        }
        Ok(())
    }
}
