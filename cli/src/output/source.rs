//! Lines of the user's source files.

use crate::input;
use crate::model::Frame;
use std::collections::HashMap;
use std::env;
use std::io::Read;
use std::path::{Path, PathBuf};

const LARGEST_FILE: u64 = 64 << 20;

pub struct Sources {
    directory: PathBuf,
    files: HashMap<String, Option<Vec<String>>>,
}

impl Sources {
    pub fn new() -> Self {
        Self { directory: env::current_dir().unwrap_or_default(), files: HashMap::new() }
    }

    /// The line of a frame, with its indentation.
    pub fn line(&mut self, frame: &Frame) -> Option<&str> {
        let file = frame.file.as_ref()?;
        let lines = self.files.entry(file.clone()).or_insert_with(|| {
            let mut bytes = Vec::new();
            input::open_regular(Path::new(file), 0)?.take(LARGEST_FILE).read_to_end(&mut bytes).ok()?;
            Some(String::from_utf8_lossy(&bytes).lines().map(String::from).collect())
        });
        Some(lines.as_ref()?.get((frame.line? as usize).checked_sub(1)?)?)
    }

    /// Relative to the working directory, if it is below it.
    pub fn shorten(&self, path: &str) -> String {
        let whole = if path.contains("/../") { Path::new(path).canonicalize().ok() } else { None };
        let whole = whole.unwrap_or_else(|| path.into());
        let below = whole.strip_prefix(&self.directory).ok().filter(|_| self.directory.parent().is_some());
        below.unwrap_or(&whole).display().to_string()
    }
}
