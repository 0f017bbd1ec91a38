//! The allocators that a job can run on.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use heapward_suite::{Run, command_path, library_path};

use crate::job::Job;

const SYSTEM_LIBRARIES: &str = "/usr/lib/x86_64-linux-gnu";
/// The allocators that `fast` mode is to beat. The files are Debian's and are not searched for, so that figures compare.
pub const PEERS: [(&str, &str); 3] =
    [("mimalloc", "libmimalloc.so.2"), ("jemalloc", "libjemalloc.so.2"), ("tcmalloc", "libtcmalloc_minimal.so.4")];

#[derive(Clone)]
pub struct Allocator {
    pub name: String,
    pub library: PathBuf,
    /// `HEAPWARD_OPTIONS`, which the others ignore.
    pub options: String,
    /// A command that runs the job and preloads the library itself. Its cost counts too.
    pub launcher: Vec<String>,
}

impl Allocator {
    fn system(name: &str, file: &str) -> Self {
        Self {
            name: name.to_owned(),
            library: Path::new(SYSTEM_LIBRARIES).join(file),
            options: String::new(),
            launcher: Vec::new(),
        }
    }

    /// glibc is preloaded like the others, or a program that links an allocator, as Debian's Redis does, would
    /// keep its own.
    pub fn glibc() -> Self {
        Self::system("glibc", "libc.so.6")
    }

    pub fn named(name: &str) -> Result<Self> {
        Ok(match name {
            "glibc" => Self::glibc(),
            "lsan" => Self::system(name, "liblsan.so.0"),
            "fast" | "check" | "guard" => Self {
                name: name.to_owned(),
                library: library_path(),
                options: format!("mode={name}"),
                launcher: Vec::new(),
            },
            // The trace is left in the job's directory.
            "record" => Self {
                name: name.to_owned(),
                launcher: vec![command_path().display().to_string(), "record".into(), "--".into()],
                ..Self::named("fast")?
            },
            "profile" => Self {
                name: name.to_owned(),
                launcher: [&command_path().to_string_lossy(), "profile", "--"].map(String::from).into(),
                ..Self::named("fast")?
            },
            // The job's directory is the cache.
            "probed" => Self {
                name: name.to_owned(),
                options: "mode=check:probes=all:probe_cache=./image".to_owned(),
                ..Self::named("check")?
            },
            "asan" => Self { name: name.to_owned(), ..Self::glibc() },
            "valgrind" => Self {
                name: name.to_owned(),
                launcher: ["/usr/bin/valgrind", "--quiet", "--trace-children=yes"].map(String::from).into(),
                ..Self::glibc()
            },
            "heaptrack" => Self {
                name: name.to_owned(),
                launcher: ["/usr/bin/heaptrack", "--output", "heaptrack"].map(String::from).into(),
                ..Self::glibc()
            },
            _ => {
                let peer = PEERS.iter().find(|peer| peer.0 == name);
                Self::system(name, peer.with_context(|| format!("no allocator is called {name}"))?.1)
            }
        })
    }

    /// From `NAME=PATH[,OPTIONS]`.
    pub fn described(text: &str) -> Result<Self> {
        let (name, rest) = text.split_once('=').context("expected NAME=PATH")?;
        let (path, options) = rest.split_once(',').unwrap_or((rest, ""));
        Ok(Self {
            name: name.to_owned(),
            library: std::path::absolute(path)?,
            options: options.to_owned(),
            launcher: Vec::new(),
        })
    }

    /// heaptrack prints its own words among the job's.
    pub fn keeps_output(&self) -> bool {
        self.name != "heaptrack"
    }

    pub fn has_probes(&self) -> bool {
        self.options.contains("probes=")
    }

    /// The job on this allocator, behind the words of `front`, which may be none.
    pub fn command(&self, job: &Job, front: &[String]) -> Command {
        if let Some(program) = job.sanitized.as_ref().filter(|_| self.name == "asan") {
            job.isolated(&[front, std::slice::from_ref(program), &job.words[1..]].concat())
        } else if self.launcher.is_empty() {
            self.preloaded(job, front)
        } else {
            job.command(&[front, &self.launcher].concat())
        }
    }

    fn preloaded(&self, job: &Job, front: &[String]) -> Command {
        let mut command = job.command(front);
        command
            .env("LD_PRELOAD", &self.library)
            .env("HEAPWARD_OPTIONS", &self.options)
            // Leaks must not look like a failed run.
            .env("LSAN_OPTIONS", "exitcode=0");
        command
    }

    /// Asks the loader, which only warns about a preload that it cannot use, where the job's `malloc` is bound.
    pub fn ensure_serves(&self, job: &Job) -> Result<()> {
        let (library, program) = (self.library.display().to_string(), &job.words[0]);
        ensure!(self.name != "asan" || job.sanitized.is_some(), "only the part `checkers` rebuilds programs for asan");
        ensure!(self.library.exists(), "{library} does not exist");
        let trace = self
            .preloaded(job, &[])
            .envs(["LD_TRACE_LOADED_OBJECTS", "LD_WARN", "LD_BIND_NOW"].map(|name| (name, "1")))
            .env("LD_DEBUG", "bindings")
            .run();
        let bindings = trace.stderr.lines().filter(|line| line.contains(" `malloc'"));
        let definers = bindings.filter_map(|line| line.split_once(" to ")?.1.split_once(" ["));
        // An executable that takes the address of `malloc` stands in for it, and forwards.
        let definers: Vec<_> = definers.map(|d| d.0).filter(|d| d != program).collect();
        ensure!(
            !definers.is_empty() && definers.iter().all(|definer| *definer == library),
            "{program} gets malloc from {definers:?}, not from {library}"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_keeps_its_own_allocator_is_refused() {
        let redis = Job::new("/".as_ref(), &["/usr/bin/redis-server"]);
        Allocator::glibc().ensure_serves(&redis).unwrap();
        let no_allocator = Allocator::system("libm", "libm.so.6");
        let error = no_allocator.ensure_serves(&redis).unwrap_err().to_string();
        assert!(error.contains("libjemalloc"), "{error}");
    }
}
