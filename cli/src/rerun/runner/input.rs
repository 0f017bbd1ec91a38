//! Gives every run the same stdin. A pipe is read only as far as a run wants it, so one that never
//! ends, or never has data, holds nothing up.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, PipeWriter, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::process::Stdio;

const OWN_STDIN: &str = "/proc/self/fd/0";
const PIECE: usize = 64 << 10;

pub struct Input {
    /// If stdin is a file, where it stood. Each run opens it anew, and can seek in it.
    offset: Option<u64>,
    /// `None` once it has ended.
    source: Option<File>,
    seen: Vec<u8>,
}

/// The way into one run.
pub struct Feed {
    pipe: PipeWriter,
    sent: usize,
}

impl Input {
    pub fn new() -> Self {
        let stdin = io::stdin().as_fd().try_clone_to_owned().ok().map(File::from);
        let source = stdin.filter(|stdin| !stdin.is_terminal());
        let is_file = |file: &&File| file.metadata().is_ok_and(|it| it.is_file()) && File::open(OWN_STDIN).is_ok();
        Self {
            offset: (source.as_ref().filter(is_file)).and_then(|mut file| file.stream_position().ok()),
            source,
            seen: Vec::new(),
        }
    }

    pub fn open(&self) -> io::Result<(Stdio, Option<Feed>)> {
        if let Some(offset) = self.offset {
            let mut file = File::open(OWN_STDIN)?;
            file.seek(SeekFrom::Start(offset))?;
            return Ok((file.into(), None));
        }
        let (reader, pipe) = io::pipe()?;
        // SAFETY: takes no pointer.
        unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETFL, libc::O_NONBLOCK) };
        Ok((reader.into(), Some(Feed { pipe, sent: 0 })))
    }

    /// Moves what data it can. If there is none, it waits for some, for `alarm`, or for the time.
    pub fn pump(&mut self, mut feeds: Vec<&mut Option<Feed>>, alarm: RawFd, milliseconds: i32) {
        let wish = |fd, events| libc::pollfd { fd, events, revents: 0 };
        let mut wishes = vec![wish(-1, libc::POLLIN), wish(alarm, libc::POLLIN)];
        for slot in &mut feeds {
            slot.take_if(|feed| !self.send(feed));
            match (&slot, &self.source) {
                (Some(feed), _) if feed.sent < self.seen.len() => {
                    wishes.push(wish(feed.pipe.as_raw_fd(), libc::POLLOUT));
                }
                (Some(_), Some(source)) => wishes[0].fd = source.as_raw_fd(),
                _ => {}
            }
        }
        // SAFETY: the entries are a slice.
        unsafe { libc::poll(wishes.as_mut_ptr(), wishes.len() as _, milliseconds) };
        if wishes[0].revents != 0 {
            self.receive();
        }
    }

    /// Whether the pipe is to stay open.
    fn send(&self, feed: &mut Feed) -> bool {
        match feed.pipe.write(&self.seen[feed.sent..]) {
            Ok(sent) => feed.sent += sent,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => return false,
        }
        feed.sent < self.seen.len() || self.source.is_some()
    }

    fn receive(&mut self) {
        let mut piece = vec![0; PIECE];
        match self.source.as_mut().map(|source| source.read(&mut piece)) {
            Some(Ok(len @ 1..)) => self.seen.extend(&piece[..len]),
            Some(Err(error)) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => self.source = None,
        }
    }
}
