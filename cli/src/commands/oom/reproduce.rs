//! The command line that repeats one run.

use crate::rerun::Session;
use crate::{check_flags, flags};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::{env, fs};

pub struct Reproducer {
    before: String,
    after: String,
}

impl Reproducer {
    /// `depth` is part of each site's identity, and `run` might settle on another.
    pub fn new(session: &Session, depth: usize) -> Self {
        let mut flags: Vec<_> = check_flags::settings(session.matches);
        flags.retain(|(name, _)| !["log", "stack_depth"].contains(name));
        if depth != heapward_wire::options::Options::DEFAULT.stack_depth {
            flags.push(("stack_depth", depth.to_string()));
        }
        let flags = flags.iter().map(|(name, value)| format!("--{}={value}", name.replace('_', "-")).into());
        let all = session.policy.scope.all.then(|| "--all".into());
        let own = env::args_os().next().unwrap_or("heapward".into());
        let line = |words: Vec<OsString>| Vec::from_iter(words.iter().map(|word| quote(word))).join(" ");
        let stdin = fs::read_link("/proc/self/fd/0")
            .ok()
            .filter(|path| fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() != 0));
        let redirection = stdin.map(|path| format!(" < {}", quote(path.as_os_str())));
        Self {
            before: line([own, "run".into()].into_iter().chain(flags).chain(all).collect()),
            after: line(flags::values(session.matches, "CMD")) + &redirection.unwrap_or_default(),
        }
    }

    pub fn line(&self, site: u64) -> String {
        format!("{} --fail-site={site} -- {}", self.before, self.after)
    }
}

/// Always one line of text, so what cannot be printed takes the `$'...'` form.
fn quote(word: &OsStr) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_./=:,+@%".contains(letter);
    match word.to_str().filter(|text| !text.contains(char::is_control)) {
        Some(text) if !text.is_empty() && text.chars().all(is_plain) => text.into(),
        Some(text) => format!("'{}'", text.replace('\'', r"'\''")),
        None => format!("$'{}'", word.as_bytes().escape_ascii()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_back_every_word() {
        for word in [&b"a=b"[..], b"", b"it's $HOME", b"two\nlines '\\", b"\xff1"] {
            let quoted = quote(OsStr::from_bytes(word));
            let mut shell = std::process::Command::new("bash");
            let echoed = shell.arg("-c").arg(format!("printf %s {quoted}")).output().unwrap();
            assert_eq!(echoed.stdout, word);
            assert!(!quoted.contains('\n'));
        }
    }
}
