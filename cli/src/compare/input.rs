//! Gives each run the same stdin.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::thread;

const CHUNK: usize = 64 << 10;

pub enum Input {
    None,
    /// Each run starts from this offset.
    File(File, u64),
    /// A pipe may never end, so it is copied to a file only as far as some run reads it.
    Stream(Arc<Spool>),
}

pub struct Spool {
    source: Mutex<File>,
    copy: File,
}

impl Input {
    pub fn new() -> io::Result<Self> {
        let stdin = io::stdin().as_fd().try_clone_to_owned().map(File::from);
        let Some(mut stdin) = stdin.ok().filter(|stdin| !stdin.is_terminal()) else {
            return Ok(Self::None);
        };
        Ok(match stdin.stream_position() {
            Ok(offset) => Self::File(stdin, offset),
            Err(_) => Self::Stream(Arc::new(Spool { source: Mutex::new(stdin), copy: tempfile::tempfile()? })),
        })
    }

    pub fn for_one_run(&mut self) -> io::Result<Stdio> {
        Ok(match self {
            Self::None => Stdio::null(),
            Self::File(file, offset) => {
                file.seek(SeekFrom::Start(*offset))?;
                file.try_clone()?.into()
            }
            Self::Stream(spool) => {
                let (spool, (reader, writer)) = (spool.clone(), io::pipe()?);
                thread::Builder::new().spawn(move || spool.feed(writer))?;
                reader.into()
            }
        })
    }
}

impl Spool {
    /// Ends with the source, or with an error once the run has closed its end.
    fn feed(&self, mut pipe: impl Write) -> io::Result<()> {
        let (mut offset, mut chunk) = (0, vec![0; CHUNK]);
        loop {
            if self.copy.metadata()?.len() == offset {
                let mut source = self.source.lock().map_err(|_| io::ErrorKind::Other)?;
                // The feeder of an earlier run may have been waiting for the source.
                if self.copy.metadata()?.len() == offset {
                    let len = source.read(&mut chunk)?;
                    self.copy.write_all_at(&chunk[..len], offset)?;
                }
            }
            match self.copy.read_at(&mut chunk, offset)? {
                0 => return Ok(()),
                len => {
                    pipe.write_all(&chunk[..len])?;
                    offset += len as u64;
                }
            }
        }
    }
}
