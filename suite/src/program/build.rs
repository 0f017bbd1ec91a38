//! Compiles a program and its libraries into a directory of their own.

use std::ffi::OsString;
use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::header::{Case, Header, Loading};
use super::markers::Markers;
use crate::{command, compile};

#[derive(Clone, Copy, PartialEq)]
pub enum Twin {
    AsWritten,
    /// Built with `-DFIXED`.
    Fixed,
}

impl fmt::Display for Twin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AsWritten => "as written",
            Self::Fixed => "with -DFIXED",
        })
    }
}

pub struct Built {
    directory: TempDir,
    pub executable: PathBuf,
    pub(super) preloads: Vec<PathBuf>,
    pub(super) markers: Markers,
}

impl Built {
    pub fn new(source: &Path, header: &Header, twin: Twin) -> Result<Self> {
        let directory = tempfile::tempdir()?;
        let mut markers = Markers::default();
        let mut build = |source: &Path, output: &Path, mut flags: Vec<OsString>| {
            let text = fs::read_to_string(source).with_context(|| format!("cannot read {}", source.display()))?;
            markers.add_file(source, &text);
            flags.extend((twin == Twin::Fixed).then(|| "-DFIXED".into()));
            flags.extend(["-L".into(), directory.path().into()]);
            compile(source, output, &flags)
        };

        let mut flags: Vec<OsString> = Vec::new();
        let mut preloads = Vec::new();
        for companion in &header.companions {
            let source = source.with_file_name(&companion.source);
            let library = directory.path().join(format!("lib{}.so", stem(&source)));
            let own = companion.flags.iter().map(String::as_str);
            let own = ["-shared", "-fPIC"].into_iter().chain(own);
            build(&source, &library, own.map(Into::into).collect())?;
            match companion.loading {
                Loading::Linked => flags.extend(["-Wl,--no-as-needed".into(), library.into()]),
                Loading::Plugin => flags.push("-Wl,-rpath,$ORIGIN".into()),
                Loading::Preloaded => preloads.push(library),
            }
        }
        flags.extend(header.flags.iter().map(Into::into));
        let executable = directory.path().join(stem(source));
        build(source, &executable, flags)?;
        Ok(Self { directory, executable, preloads, markers })
    }

    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// The program as `case` runs it, behind the words of `launcher`, which may be none.
    pub fn command(&self, case: &Case, launcher: &[OsString]) -> Command {
        let mut words = launcher.to_vec();
        if !case.ulimit.is_empty() {
            let limits = case.ulimit.iter().map(|limit| format!("ulimit {limit} && "));
            let script = limits.collect::<String>() + r#"exec "$@""#;
            words.splice(..0, ["sh", "-c", &script, "sh"].map(Into::into));
        }
        words.push(self.executable.clone().into());
        let mut program = command(&words[0]);
        program.args(&words[1..]).args(&case.args).envs(case.env.iter().cloned()).current_dir(self.directory());
        program
    }
}

fn stem(source: &Path) -> String {
    let stem = source.file_stem().unwrap_or_default();
    stem.to_string_lossy().into_owned()
}
