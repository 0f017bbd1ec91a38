//! A thread that finds each process's ring, and drains it into the trace.

use super::ring::{self, Ring};
use super::translate::Translator;
use anyhow::{Context, Result};
use heapward_replay::trace::{Stream, Writer};
use heapward_wire::trace::Event;
use heapward_wire::trace::ring::{Closed, DIRECTORY, PATIENCE_SECONDS};
use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Well within the time that a program takes to fill its ring.
const PAUSE: Duration = Duration::from_millis(4);
/// After a round with fewer calls, pause: reading right behind a writer would take its cache lines away.
const BUSY_ROUND: u64 = 1 << 16;
/// A kill of this command loses no more than this of the trace.
const FLUSH_EVERY: Duration = Duration::from_millis(250);

pub struct Collector {
    stop: Sender<()>,
    thread: JoinHandle<Collection>,
}

pub struct Collection {
    /// After an error the rings are still drained, so that the program runs on.
    pub writer: io::Result<Writer<File>>,
    pub processes: u64,
    pub calls: u64,
    /// What the trace lacks.
    pub warnings: Vec<String>,
}

struct Source {
    ring: Ring,
    translator: Translator,
    stream: Option<Stream>,
}

impl Collector {
    pub fn start(records: &Path, writer: Writer<File>) -> Result<Self> {
        let directory = records.join(DIRECTORY);
        let made = fs::create_dir(&directory)
            .and_then(|()| fs::set_permissions(&directory, records.metadata()?.permissions()));
        made.context("cannot make a directory in TMPDIR")?;
        let (stop, stopped) = mpsc::channel();
        let collection = Collection { writer: Ok(writer), processes: 0, calls: 0, warnings: Vec::new() };
        let thread = thread::Builder::new().spawn(move || collection.gather(&directory, &stopped));
        Ok(Self { stop, thread: thread.context("cannot start a thread")? })
    }

    pub fn finish(self) -> Collection {
        drop(self.stop);
        self.thread.join().expect("the collector does not panic")
    }
}

impl Collection {
    fn gather(mut self, directory: &Path, stopped: &Receiver<()>) -> Self {
        let mut sources = BTreeMap::<PathBuf, Source>::new();
        let (mut flushed, mut is_last) = (Instant::now(), false);
        loop {
            // Names start with the time, so processes enter the trace in the order of their first calls.
            let listed = fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path());
            for path in listed.filter(|path| !sources.contains_key(path)).collect::<BTreeSet<_>>() {
                sources.extend(Ring::open(&path).map(|ring| (path, self.adopt(ring))));
            }
            let drained: u64 = sources.values_mut().map(|source| self.drain(source, false)).sum();
            if is_last || flushed.elapsed() >= FLUSH_EVERY {
                sources.retain(|path, source| self.settle(path, source, is_last));
                flushed = Instant::now();
            }
            if is_last {
                return self;
            }
            let pause = if drained < BUSY_ROUND { PAUSE } else { Duration::ZERO };
            is_last = stopped.recv_timeout(pause) != Err(RecvTimeoutError::Timeout);
        }
    }

    #[inline(always)]
    fn write<T>(&mut self, write: impl FnOnce(&mut Writer<File>) -> io::Result<T>) -> Option<T> {
        write(self.writer.as_mut().ok()?).map_err(|error| self.writer = Err(error)).ok()
    }

    fn adopt(&mut self, ring: Ring) -> Source {
        self.processes += 1;
        let stream = self.write(|writer| writer.add_process(ring.pid(), &ring.executable()));
        Source { ring, translator: Translator::new(), stream }
    }

    fn drain(&mut self, Source { ring, translator, stream }: &mut Source, is_last: bool) -> u64 {
        ring.drain(is_last, |calls| {
            let Some(stream) = stream else { return };
            translator.prepare_for(calls);
            for &call in calls {
                translator.translate(call, |event| {
                    self.calls += u64::from(!matches!(event, Event::Thread(_)));
                    self.write(|writer| writer.push(stream, event));
                });
            }
        })
    }

    /// Puts what is pending in the file. Says whether the process is still being recorded.
    fn settle(&mut self, path: &Path, source: &mut Source, is_last: bool) -> bool {
        let has_ended = ring::is_abandoned(path);
        if has_ended || is_last {
            let why = match source.ring.close() {
                Some(Closed::DiskFull) => Some("the disk that holds TMPDIR was full".into()),
                Some(_) => Some(format!("its calls were not collected for {PATIENCE_SECONDS} s")),
                None => (!has_ended).then(|| "it was still running".into()),
            };
            let (pid, executable) = (source.ring.pid(), source.ring.executable());
            let name = String::from_utf8_lossy(&executable);
            self.warnings
                .extend(why.map(|why| format!("the recording of process {pid} ({name}) was cut short: {why}")));
            self.drain(source, has_ended);
            let _ = fs::remove_file(path);
        }
        source.stream.as_mut().and_then(|stream| self.write(|writer| writer.flush(stream)));
        !has_ended
    }
}
