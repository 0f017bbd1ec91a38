//! The environment that the checked processes get.

use super::image_cache::ImageCache;
use crate::files::with_pid;
use crate::proc;
use anyhow::{Context, Result, bail};
use heapward_wire::options::{self, Options, VARIABLE};
use std::collections::BTreeMap;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Suppressions are written for the deeper stacks of the tools that they come from.
const DEPTH_FOR_SUPPRESSIONS: &str = "32";

#[derive(Clone)]
pub struct Settings {
    for_children: BTreeMap<&'static str, String>,
    /// `exitcode` and `log` are about the run as a whole, so they are the command's to act on.
    pub exitcode: Option<u8>,
    pub log: Option<PathBuf>,
    pub warnings: Vec<String>,
}

impl Settings {
    /// Flags win over the environment, which wins over the command's own defaults.
    pub fn gather(flags: Vec<(&'static str, String)>, has_suppressions: bool) -> Self {
        let mut values = BTreeMap::from([("on_error", "continue".to_owned()), ("probes", "own".to_owned())]);
        if has_suppressions {
            values.insert("stack_depth", DEPTH_FOR_SUPPRESSIONS.into());
        }
        let mut warnings = Vec::new();
        for setting in options::settings(env::var_os(VARIABLE).unwrap_or_default().as_bytes()) {
            match setting {
                Ok(setting) => _ = values.insert(setting.row.name, setting.text.into()),
                Err(warning) => warnings.push(warning.to_string()),
            }
        }
        values.extend(flags);
        let is = |name, word: &str| values.get(name).is_some_and(|value| value.eq_ignore_ascii_case(word));
        if is("mode", "fast") {
            values.remove("probes");
        } else if !is("probes", "off") {
            values.extend(for_probes());
        }
        let exitcode = values.remove("exitcode").and_then(|text| text.parse().ok());
        Self {
            exitcode: exitcode.filter(|&code| code != Options::DEFAULT.exitcode),
            log: values.remove("log").filter(|path| !path.is_empty()).map(|path| with_pid(path.into())),
            for_children: values,
            warnings,
        }
    }

    /// For the commands that have no flags for the library's options.
    pub fn forced(options: &[(&'static str, &str)]) -> Self {
        Self::gather(options.iter().map(|&(name, value)| (name, value.into())).collect(), false)
    }

    pub fn with(&self, overrides: &[(&'static str, String)]) -> Self {
        let mut settings = self.clone();
        settings.for_children.extend(overrides.iter().cloned());
        settings
    }

    /// Looks at the options as the library will read them.
    pub fn inspect<T>(&self, look: impl FnOnce(Options) -> T) -> Result<T> {
        Ok(look(Options::parse(self.options(Path::new("/"))?.as_bytes())))
    }

    pub fn options(&self, records: &Path) -> Result<String> {
        let records = records.to_str().context("TMPDIR is not UTF-8")?;
        let mut words = Vec::new();
        let own = self.for_children.iter().map(|(&name, value)| (name, value.as_str()));
        for (name, value) in own.filter(|&(name, _)| name != "records").chain([("records", records)]) {
            let needs_quotes = value.bytes().any(options::is_separator);
            words.push(match ['"', '\''].into_iter().find(|&quote| !value.contains(quote)) {
                _ if !needs_quotes => format!("{name}={value}"),
                Some(quote) => format!("{name}={quote}{value}{quote}"),
                None => {
                    bail!("{value} has both kinds of quote in it, so it cannot be passed on")
                }
            });
        }
        Ok(words.join(":"))
    }
}

/// How the library is to get its modules rewritten. It can do without each of these.
fn for_probes() -> impl Iterator<Item = (&'static str, String)> {
    let text = |path: PathBuf| path.into_os_string().into_string().ok().filter(|path| !path.contains(['"', '\'']));
    let options = [
        ("command", env::current_exe().ok().and_then(text)),
        ("probe_cache", ImageCache::find().ok().map(|cache| cache.prefix()).and_then(text)),
        ("known_filters", Some(proc::seccomp_filters().to_string())),
    ];
    options.into_iter().filter_map(|(name, value)| Some((name, value?)))
}

/// Ours comes first, so that its `malloc` wins, and only once.
pub fn preload(library: &Path) -> OsString {
    let inherited = env::var_os("LD_PRELOAD").unwrap_or_default();
    let others = inherited.as_bytes().split(|byte| b" :".contains(byte)).map(OsStr::from_bytes);
    let mut list = OsString::from(library);
    for other in others.filter(|other| !other.is_empty() && Path::new(other).file_name() != library.file_name()) {
        list.push(":");
        list.push(other);
    }
    list
}
