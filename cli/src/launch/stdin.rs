//! Gives every run the same stdin. A pipe is read only as far as a run wants it, so one that never
//! ends, or never has data, holds nothing up.

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{OFlags, fcntl_setfl};
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, PipeWriter, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::process::Stdio;
use std::thread;

const OWN_STDIN: &str = "/proc/self/fd/0";
const NULL_DEVICE: u64 = libc::makedev(1, 3);
const PIECE: usize = 64 << 10;
const CANNOT_REPLAY: &str = "cannot keep a copy of stdin in TMPDIR";

pub enum Stdin {
    Empty,
    /// Where it stood. Each run opens the file anew, and can seek in it.
    File(u64),
    Stream(Spool),
}

pub struct Spool {
    /// `None` once it has ended.
    source: Option<File>,
    /// Not in memory, which would count towards the peak RSS of each child.
    copy: File,
    len: u64,
}

/// The way into one run.
pub struct Feed {
    pipe: PipeWriter,
    sent: u64,
}

impl Stdin {
    pub fn new() -> Result<Self> {
        let stdin = io::stdin().as_fd().try_clone_to_owned().map(File::from);
        let Some(mut stdin) = stdin.ok().filter(|stdin| !stdin.is_terminal()) else {
            return Ok(Self::Empty);
        };
        let facts = stdin.metadata()?;
        Ok(if facts.file_type().is_char_device() && facts.rdev() == NULL_DEVICE {
            Self::Empty
        } else if facts.is_file() && File::open(OWN_STDIN).is_ok() {
            Self::File(stdin.stream_position()?)
        } else {
            Self::Stream(Spool { source: Some(stdin), copy: tempfile::tempfile().context(CANNOT_REPLAY)?, len: 0 })
        })
    }

    /// For one run. If there is a feed, it must be pumped while the run lasts.
    pub fn open(&self) -> io::Result<(Stdio, Option<Feed>)> {
        Ok(match *self {
            Self::Empty => (Stdio::null(), None),
            Self::File(offset) => {
                let mut file = File::open(OWN_STDIN)?;
                file.seek(SeekFrom::Start(offset))?;
                (file.into(), None)
            }
            Self::Stream(_) => {
                let (reader, pipe) = io::pipe()?;
                fcntl_setfl(&pipe, OFlags::NONBLOCK)?;
                (reader.into(), Some(Feed { pipe, sent: 0 }))
            }
        })
    }

    /// Moves what data it can, and closes the feeds that are done. Then it waits until there is more
    /// to do, `wakeup` is ready or the time is up, and says whether it was `wakeup`.
    pub fn pump(&mut self, mut feeds: Vec<&mut Option<Feed>>, wakeup: BorrowedFd, time: &Timespec) -> Result<bool> {
        let mut awaited = vec![PollFd::new(&wakeup, PollFlags::IN)];
        let Self::Stream(spool) = self else {
            return Ok(poll(&mut awaited, Some(time)).is_ok_and(|ready| ready != 0));
        };
        for feed in &mut feeds {
            spool.send(feed).context(CANNOT_REPLAY)?;
        }
        let (behind, waiting): (Vec<&Feed>, Vec<_>) =
            feeds.iter().filter_map(|feed| feed.as_ref()).partition(|feed| feed.sent < spool.len);
        let source = spool.source.as_ref().filter(|_| !waiting.is_empty());
        awaited.extend(source.map(|source| PollFd::new(source, PollFlags::IN)));
        awaited.extend(behind.iter().map(|feed| PollFd::new(&feed.pipe, PollFlags::OUT)));
        // An interrupted wait leaves nothing marked as ready.
        let _ = poll(&mut awaited, Some(time));
        let is_ready = |index: usize| !awaited[index].revents().is_empty();
        let (is_woken, has_data) = (is_ready(0), source.is_some() && is_ready(1));
        if has_data {
            spool.receive().context(CANNOT_REPLAY)?;
        }
        Ok(is_woken)
    }

    /// Pumps `feed` from another thread until `run` returns.
    pub fn feed_during<T>(&mut self, mut feed: Option<Feed>, run: impl FnOnce() -> T) -> Result<T> {
        const POLL_TIMEOUT: Timespec = Timespec { tv_sec: 60, tv_nsec: 0 };
        if feed.is_none() {
            return Ok(run());
        }
        let (wakeup, running) = io::pipe()?;
        thread::scope(|scope| {
            let pump = thread::Builder::new().spawn_scoped(scope, move || {
                while !self.pump(vec![&mut feed], wakeup.as_fd(), &POLL_TIMEOUT)? {}
                anyhow::Ok(())
            })?;
            let result = run();
            drop(running);
            pump.join().expect("the pump does not panic").map(|()| result)
        })
    }
}

impl Spool {
    fn send(&self, slot: &mut Option<Feed>) -> io::Result<()> {
        let Some(feed) = slot else { return Ok(()) };
        let mut piece = vec![0; (self.len - feed.sent).min(PIECE as u64) as usize];
        self.copy.read_exact_at(&mut piece, feed.sent)?;
        let is_read = match feed.pipe.write(&piece) {
            Ok(sent) => {
                feed.sent += sent as u64;
                true
            }
            Err(error) => error.kind() == ErrorKind::WouldBlock,
        };
        slot.take_if(|feed| !is_read || (feed.sent == self.len && self.source.is_none()));
        Ok(())
    }

    fn receive(&mut self) -> io::Result<()> {
        let mut piece = vec![0; PIECE];
        match self.source.as_mut().map(|source| source.read(&mut piece)) {
            Some(Ok(len @ 1..)) => {
                self.copy.write_all_at(&piece[..len], self.len)?;
                self.len += len as u64;
            }
            Some(Err(error)) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => self.source = None,
        }
        Ok(())
    }
}
