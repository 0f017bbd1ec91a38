//! A workload that is ready to run.

use std::path::{Path, PathBuf};
use std::process::Command;

/// The system's programs only: a version manager's shim would be measured along with its interpreter.
const PATH: &str = "/usr/bin:/bin";

pub struct Job {
    pub directory: PathBuf,
    /// The measured program, by its full path, and its arguments.
    pub words: Vec<String>,
    /// If the program is a server: what loads it, prints the result and shuts it down. It is not preloaded.
    pub client: Option<Vec<String>>,
    /// The same program, built with AddressSanitizer.
    pub sanitized: Option<String>,
}

impl Job {
    pub fn new(directory: &Path, words: &[&str]) -> Self {
        Self {
            directory: directory.to_owned(),
            words: words.iter().map(|word| word.to_string()).collect(),
            client: None,
            sanitized: None,
        }
    }

    /// The measured program, behind the words of `launcher`, which may be none.
    pub fn command(&self, launcher: &[String]) -> Command {
        self.isolated(&[launcher, &self.words].concat())
    }

    pub fn client_command(&self) -> Option<Command> {
        self.client.as_deref().map(|words| self.isolated(words))
    }

    /// Nothing of the user's environment or dot files reaches a workload.
    pub fn isolated(&self, words: &[impl AsRef<str>]) -> Command {
        let mut command = Command::new(words[0].as_ref());
        command
            .args(words[1..].iter().map(AsRef::as_ref))
            .current_dir(&self.directory)
            .env_clear()
            .env("HOME", &self.directory)
            .envs([
                ("PATH", PATH),
                ("LC_ALL", "C"),
                ("GIT_CONFIG_NOSYSTEM", "1"),
                ("PYTHONMALLOC", "malloc"),
                ("PYTHONHASHSEED", "0"),
                ("PERL_HASH_SEED", "0"),
            ]);
        command
    }
}
