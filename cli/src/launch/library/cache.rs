//! Keeps a copy of the library where no other user can change it. It outlives the command, because
//! daemons and the users of `library-path` do.

use super::loadable::{NAME, allows_code, can_be_preloaded};
use crate::proc::user;
use anyhow::{Context, Result, bail, ensure};
use foldhash::quality::FixedState;
use std::fs::{self, DirBuilder, Metadata, Permissions};
use std::hash::BuildHasher;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::{env, iter};

const WRITABLE_BY_OTHERS: u32 = libc::S_IWGRP | libc::S_IWOTH;
const MODE: u32 = 0o755;

pub fn store(library: &[u8]) -> Result<PathBuf> {
    in_own_directory(NAME, |directory| store_in(directory, library))
}

/// Gives `keep` a directory that only this user can change. It takes the first place that will do for
/// a copy of `what`.
pub fn in_own_directory<T>(what: &str, keep: impl Fn(PathBuf) -> Result<T>) -> Result<T> {
    let given = |name| {
        let path = env::var_os(name).map(PathBuf::from);
        path.filter(|path| path.is_absolute())
    };
    let cache = given("XDG_CACHE_HOME").or_else(|| Some(given("HOME")?.join(".cache")));
    let shared = given("TMPDIR").into_iter().chain(["/tmp", "/var/tmp"].map(PathBuf::from));
    let places =
        iter::zip(cache, ["heapward".to_owned()]).chain(shared.zip(iter::repeat(format!("heapward-{}", user()))));
    let mut refusals = Vec::new();
    for (base, folder) in places {
        match own_directory(&base, &folder).and_then(&keep) {
            Ok(path) => return Ok(path),
            Err(error) => refusals.push(format!("{}: {error:#}", base.display())),
        }
    }
    bail!(
        "there is no place for a copy of {what} ({}); set XDG_CACHE_HOME to a directory of yours",
        refusals.join("; ")
    )
}

fn own_directory(base: &Path, folder: &str) -> Result<PathBuf> {
    if let Some(parent) = base.parent().filter(|_| !base.exists()) {
        // Root must not leave a directory of its own in someone's home.
        trusted(parent)?;
        make_directory(base, 0o700)?;
    }
    make_own_directory(trusted(base)?.join(folder), MODE)
}

/// Its parent must be one already.
pub fn make_own_directory(directory: PathBuf, mode: u32) -> Result<PathBuf> {
    make_directory(&directory, mode)?;
    let facts = directory.symlink_metadata()?;
    ensure!(
        facts.is_dir() && is_ours_alone(&facts),
        "{} is not a directory that only you can change",
        directory.display()
    );
    Ok(directory)
}

fn store_in(parent: PathBuf, library: &[u8]) -> Result<PathBuf> {
    // The hash only keeps builds apart. What is trusted is the comparison below.
    let hash = FixedState::default().hash_one(library);
    let build = format!("{}-{hash:016x}", env!("CARGO_PKG_VERSION"));
    let directory = make_own_directory(parent.join(build), MODE)?;
    let path = directory.join(NAME);
    let is_sound = |facts: Metadata| facts.is_file() && is_ours_alone(&facts);
    if !(path.symlink_metadata().is_ok_and(is_sound) && fs::read(&path).is_ok_and(|bytes| bytes == library)) {
        // Renaming is atomic, so commands that start at once need no lock.
        let mut file = tempfile::NamedTempFile::new_in(&directory)?;
        file.write_all(library)?;
        fs::set_permissions(&file, Permissions::from_mode(MODE))?;
        file.persist(&path)?;
    }
    // Without it, the library still looks for the command in `PATH`.
    let _ = link_command(&directory);
    Ok(path)
}

/// The real path of a directory that code can be preloaded from, and that no other user can move.
fn trusted(directory: &Path) -> Result<PathBuf> {
    let directory = directory.canonicalize()?;
    ensure!(can_be_preloaded(&directory), "its path has a space, a colon or a dollar sign");
    ensure!(allows_code(&directory), "it is mounted noexec");
    // In a user namespace, root's files belong to a stand-in.
    let owners = [0, user(), fs::metadata("/")?.uid()];
    for step in directory.ancestors() {
        let facts = step.symlink_metadata()?;
        let is_closed = facts.mode() & WRITABLE_BY_OTHERS == 0 || facts.mode() & libc::S_ISVTX != 0;
        ensure!(is_closed && owners.contains(&facts.uid()), "another user can change {}", step.display());
    }
    Ok(directory)
}

fn is_ours_alone(facts: &Metadata) -> bool {
    facts.uid() == user() && facts.mode() & WRITABLE_BY_OTHERS == 0
}

fn make_directory(path: &Path, mode: u32) -> Result<()> {
    match DirBuilder::new().mode(mode).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        made => made.with_context(|| format!("cannot make {}", path.display())),
    }
}

/// Preloaded by hand, the library gets its source lines from the command beside it.
fn link_command(directory: &Path) -> io::Result<()> {
    let (command, link) = (env::current_exe()?, directory.join("heapward"));
    if !link.read_link().is_ok_and(|target| target == command) {
        let new = tempfile::Builder::new().make_in(directory, |path| symlink(&command, path))?;
        new.persist(link)?;
    }
    Ok(())
}
