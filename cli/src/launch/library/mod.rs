//! Finds the library, at a path that the loader takes.

mod cache;
mod loadable;

use anyhow::{Context, Result, ensure};
pub use cache::{in_own_directory, make_own_directory};
pub use loadable::{NAME, allows_code, can_be_preloaded};
use std::path::{self, PathBuf};
use std::{env, fs};

const VARIABLE: &str = "HEAPWARD_LIBRARY";
static EMBEDDED: &[u8] = heapward_embed::library!();

pub fn find() -> Result<PathBuf> {
    match installed()? {
        Some(path) if can_be_preloaded(&path) => Ok(path),
        Some(path) => fs::read(&path)
            .map_err(Into::into)
            .and_then(|bytes| cache::store(&bytes))
            .with_context(|| format!("LD_PRELOAD cannot hold the path {}", path.display())),
        None => cache::store(EMBEDDED),
    }
}

fn installed() -> Result<Option<PathBuf>> {
    if let Some(path) = env::var_os(VARIABLE).map(PathBuf::from) {
        ensure!(path.is_file(), "{VARIABLE} names {}, which is not a file", path.display());
        return Ok(Some(path::absolute(path)?));
    }
    let beside = |command: PathBuf| {
        let home = command.parent()?;
        [home.join(NAME), home.join("../lib").join(NAME)].iter().find_map(|path| path.canonicalize().ok())
    };
    Ok(env::current_exe().ok().and_then(beside))
}
