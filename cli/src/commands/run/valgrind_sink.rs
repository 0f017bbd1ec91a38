//! Where Valgrind's flags send a log or XML.

use crate::{files, terminal};
use anyhow::{Context, Result, bail};
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::FromRawFd;
use std::path::PathBuf;
use std::time::Duration;
use std::{env, process};

/// That of `valgrind-listener`.
const DEFAULT_PORT: u16 = 1500;
/// How long a listener may keep us waiting.
const PATIENCE: Duration = Duration::from_secs(30);

pub enum Target {
    /// With each variable that its name was made from, and the value.
    File(PathBuf, Vec<(String, OsString)>),
    /// A negative one discards the text.
    Descriptor(i32),
    Socket(SocketAddr),
}

impl Target {
    /// `kind` is the end of the flag's name: `file`, `fd` or `socket`.
    pub fn parse(kind: &str, value: &str) -> Result<Self> {
        Ok(match kind {
            "file" => expand(value)?,
            "fd" => Self::Descriptor(value.parse().context("expected a descriptor")?),
            _ => {
                let address = value.parse().or_else(|_| value.parse().map(|ip| SocketAddr::new(ip, DEFAULT_PORT)));
                Self::Socket(address.ok().context("expected a numeric address and a port, such as 127.0.0.1:1500")?)
            }
        })
    }

    pub fn path(&self) -> Option<&PathBuf> {
        match self {
            Self::File(path, _) => Some(path),
            _ => None,
        }
    }

    /// The program that is run inherits nothing of it.
    pub fn open(&self) -> Result<Sink> {
        let (out, failure): (Box<dyn Write>, _) = match *self {
            Self::File(ref path, _) => return Ok(Sink::File(path.clone(), String::new())),
            Self::Descriptor(..0) => (Box::new(io::sink()), String::new()),
            Self::Descriptor(libc::STDERR_FILENO) => return Ok(Sink::Stderr),
            Self::Descriptor(number) => {
                let failure = format!("cannot write to descriptor {number}");
                (Box::new(copy_descriptor(number).with_context(|| failure.clone())?), failure)
            }
            Self::Socket(address) => match connect(address) {
                Ok(socket) => (Box::new(socket), format!("cannot send to {address}")),
                Err(error) => {
                    terminal::say(&format!("cannot connect to {address}, so stderr is used instead: {error}"));
                    return Ok(Sink::Stderr);
                }
            },
        };
        Ok(Sink::Stream { out, failure })
    }
}

pub enum Sink {
    Stderr,
    /// With the text so far. The old file stays until the new one is complete.
    File(PathBuf, String),
    Stream {
        out: Box<dyn Write>,
        failure: String,
    },
}

impl Sink {
    /// What cannot be written goes to stderr, so that it is not lost.
    pub fn write(&mut self, text: &str) -> Result<()> {
        match self {
            Self::Stderr => files::log_or_print(text, None)?,
            Self::File(_, pending) => pending.push_str(text),
            Self::Stream { out, failure } => {
                if let Err(error) = out.write_all(anstream::adapter::strip_str(text).to_string().as_bytes()) {
                    files::log_or_print(text, None)?;
                    bail!("{failure}: {error}");
                }
            }
        }
        Ok(())
    }

    pub fn finish(mut self, text: &str) -> Result<()> {
        self.write(text)?;
        match self {
            Self::File(path, text) => files::replace_log(&text, &path),
            _ => Ok(()),
        }
    }
}

fn copy_descriptor(number: i32) -> io::Result<File> {
    // SAFETY: these commands touch no memory, and the copy is ours alone.
    unsafe {
        match libc::fcntl(number, libc::F_DUPFD_CLOEXEC, libc::STDERR_FILENO + 1) {
            -1 => Err(io::Error::last_os_error()),
            _ if libc::fcntl(number, libc::F_GETFD) & libc::FD_CLOEXEC != 0 => Err(io::Error::other("it is not open")),
            _ if libc::fcntl(number, libc::F_GETFL) & libc::O_ACCMODE == libc::O_RDONLY => {
                Err(io::Error::other("it is open only for reading"))
            }
            copy => Ok(File::from_raw_fd(copy)),
        }
    }
}

fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = TcpStream::connect_timeout(&address, PATIENCE)?;
    socket.set_write_timeout(Some(PATIENCE))?;
    Ok(socket)
}

/// Valgrind's `%p`, `%n`, `%q{VARIABLE}` and `%%`. There is one file for the whole run.
fn expand(mut pattern: &str) -> Result<Target> {
    let (mut path, mut variables) = (OsString::new(), Vec::new());
    while let Some((before, after)) = pattern.split_once('%') {
        path.push(before);
        let variable = after.strip_prefix("q{").and_then(|rest| rest.split_once('}'));
        let value: OsString;
        (value, pattern) = match (after.split_at_checked(1), variable) {
            (Some(("p", rest)), _) => (process::id().to_string().into(), rest),
            (Some(("n", rest)), _) => ("1".into(), rest),
            (Some(("%", rest)), _) => ("%".into(), rest),
            (_, Some((name, rest))) => {
                let value = env::var_os(name).with_context(|| format!("{name} is not set"))?;
                variables.push((name.into(), value.clone()));
                (value, rest)
            }
            _ => bail!("expected p, n, q{{VARIABLE}} or % after %"),
        };
        path.push(value);
    }
    path.push(pattern);
    if path.is_empty() {
        bail!("expected the name of a file");
    }
    Ok(Target::File(path.into(), variables))
}
