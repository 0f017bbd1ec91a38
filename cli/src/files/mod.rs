//! The files that the command writes. A write that fails or is interrupted leaves the old file.
//!
//! - [`target`]: what a path leads to
//! - [`draft`]: new contents, until they are complete

mod draft;
mod target;

use crate::input::{self, is_same_file};
use anyhow::{Context, Result, bail, ensure};
pub use draft::Draft;
use heapward_wire::text::LogPath;
use serde::Serialize;
use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use target::Target;

/// With our process id in place of `%p`.
pub fn with_pid(path: PathBuf) -> PathBuf {
    let expanded = path.to_str().map(|pattern| LogPath(pattern, std::process::id()).to_string());
    expanded.map_or(path, PathBuf::from)
}

/// Makes a write past `ulimit -f` fail instead of killing us. CMD would inherit `SIG_IGN`, but not a handler.
pub fn survive_size_limit() {
    extern "C" fn carry_on(_: i32) {}
    // SAFETY: the handler does nothing.
    unsafe {
        if libc::signal(libc::SIGXFSZ, carry_on as *const () as usize) == libc::SIG_IGN {
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        }
    }
}

/// Fails now, and not after a long run, if one of a command's outputs cannot be written or would
/// overwrite another. It changes no file.
pub fn check_outputs<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let mut taken = Vec::<(_, &PathBuf, bool)>::new();
    for path in paths {
        let target = check_writable(path).with_context(|| cannot_write(path))?;
        let Some(identity) = target.identity(path) else { continue };
        // Through descriptors, one output follows the other.
        let is_descriptor = matches!(target, Target::Descriptor(_));
        match taken.iter().find(|(other, _, is_too)| *other == identity && !(is_descriptor && *is_too)) {
            Some((_, other, _)) if *other == path => bail!("{} is given for two outputs", path.display()),
            Some((_, other, _)) => {
                bail!("{} and {} are one file, given for two outputs", other.display(), path.display())
            }
            None => taken.push((identity, path, is_descriptor)),
        }
    }
    Ok(())
}

/// Fails if `output` would overwrite one of the files that the command reads.
pub fn check_spares(output: &Path, inputs: &[PathBuf]) -> Result<()> {
    let is_input = inputs.iter().any(|input| is_same_file(input, output));
    ensure!(!is_input, "{} is an input too, and would be overwritten", output.display());
    Ok(())
}

fn check_writable(path: &Path) -> Result<Target> {
    // As in `--json ./program argument`.
    ensure!(!is_program(path), "it is a program; was the name of the file left out?");
    let target = Target::of(path)?;
    // Opening and closing a pipe would tell its reader that nothing more is coming.
    if let Target::File(path) = &target {
        Draft::new(path, false)?;
    }
    Ok(target)
}

fn is_program(path: &Path) -> bool {
    let is_executable = path.metadata().is_ok_and(|file| file.mode() & 0o111 != 0);
    is_executable && input::map(path).is_some_and(|bytes| bytes.starts_with(b"\x7fELF") || bytes.starts_with(b"#!"))
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// For an output that is of use before it is complete. It goes to a named draft if there is an old file.
pub fn create_growing(path: &Path) -> io::Result<(File, Option<Draft>)> {
    match Target::of(path)? {
        Target::Descriptor(file) => Ok((file, None)),
        Target::File(path) if path.exists() => {
            let draft = Draft::new(&path, true)?;
            Ok((draft.file.try_clone()?, Some(draft)))
        }
        Target::File(_) | Target::Stream => Ok((File::create(path)?, None)),
    }
}

pub fn write_with(path: &Path, write: impl FnOnce(&mut BufWriter<&File>) -> Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::new(file);
        write(&mut out)?;
        anyhow::Ok(out.flush()?)
    };
    let attempt = || match Target::of(path)? {
        Target::Descriptor(file) => fill(&file),
        Target::Stream => fill(&File::create(path)?),
        Target::File(path) => {
            let draft = Draft::new(&path, false)?;
            fill(&draft.file)?;
            Ok(draft.commit()?)
        }
    };
    attempt().with_context(|| cannot_write(path))
}

pub fn write(path: &Path, text: &str) -> Result<()> {
    write_with(path, |out| Ok(out.write_all(text.as_bytes())?))
}

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_with(path, |out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        Ok(writeln!(out)?)
    })
}

/// Goes through all the writes, so that one which fails does not cost the others.
pub fn attempt_all(writes: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    let failures: Vec<_> = writes.into_iter().filter_map(Result::err).map(|error| format!("{error:#}")).collect();
    ensure!(failures.is_empty(), failures.join("; "));
    Ok(())
}

/// Adds the text of a report to the log. It is printed if there is no log, or if that fails.
pub fn log_or_print(text: &str, log: Option<&PathBuf>) -> Result<()> {
    let append = |path: &PathBuf| {
        let mut file = match Target::of(path)? {
            Target::Descriptor(file) => file,
            _ => OpenOptions::new().create(true).append(true).open(path)?,
        };
        file.write_all(anstream::adapter::strip_str(text).to_string().as_bytes())
    };
    let logged = log.map(|path| append(path).with_context(|| cannot_write(path)));
    if !matches!(logged, Some(Ok(()))) {
        // A closed stderr must not change the verdict.
        let _ = anstream::stderr().write_all(text.as_bytes());
    }
    logged.unwrap_or(Ok(()))
}

/// As [`log_or_print`], for a log that each run starts afresh.
pub fn replace_log(text: &str, log: &PathBuf) -> Result<()> {
    // It then holds what CMD has just printed.
    let is_our_output = ["/dev/stdout", "/dev/stderr"].iter().any(|ours| is_same_file(log, Path::new(ours)));
    if is_our_output {
        return log_or_print(text, Some(log));
    }
    write(log, &anstream::adapter::strip_str(text).to_string())
        .or_else(|error| log_or_print(text, None).and(Err(error)))
}
