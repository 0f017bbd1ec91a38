//! Holds open the modules that a process's findings name, from the moment that it ends. Suites
//! remove and rebuild their programs long before names are looked up.

use crate::records::{Records, Stream};
use crate::symbols::OpenModules;
use crate::{input, model};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use std::ffi::OsStr;
use std::io::{self, PipeReader, PipeWriter};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, iter};

/// Well below the usual limit on descriptors.
const MOST_MODULES: usize = 512;
const FIRST_PAUSE: Duration = Duration::from_micros(250);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

pub struct ModuleOpener {
    /// Closed to stop the thread.
    running: PipeWriter,
    thread: JoinHandle<OpenModules>,
}

impl ModuleOpener {
    /// A run can do without it, so no failure here is an error.
    pub fn start(records: &Path) -> Option<Self> {
        let ((stop, running), records) = (io::pipe().ok()?, records.to_owned());
        let thread = thread::Builder::new().spawn(move || {
            let mut kept = OpenModules::new();
            let _ = watch(&records, &stop, &mut kept);
            kept
        });
        let thread = thread.ok()?;
        Some(Self { running, thread })
    }

    pub fn finish(self) -> OpenModules {
        drop(self.running);
        self.thread.join().unwrap_or_default()
    }
}

fn watch(records: &Path, stop: &PipeReader, kept: &mut OpenModules) -> io::Result<()> {
    // Closing a watch takes the kernel some 20 ms, which a run of one process is spared.
    let mut pause = FIRST_PAUSE;
    while fs::read_dir(records)?.count() < 2 {
        let timeout = Timespec::try_from(pause).ok();
        if poll(&mut [PollFd::new(stop, PollFlags::IN)], timeout.as_ref())? != 0 {
            return Ok(());
        }
        pause = LONGEST_PAUSE.min(pause + pause / 8);
    }
    // A record file counts as closed when the last mapping of it is gone.
    let watch = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
    inotify::add_watch(&watch, records, WatchFlags::CLOSE_WRITE)?;
    for entry in fs::read_dir(records)? {
        keep(&entry?.path(), kept);
    }
    let mut buffer = [MaybeUninit::uninit(); 4096];
    let mut events = inotify::Reader::new(&watch, &mut buffer);
    loop {
        let mut ready = [PollFd::new(stop, PollFlags::IN), PollFd::new(&watch, PollFlags::IN)];
        poll(&mut ready, None)?;
        if !ready[0].revents().is_empty() {
            return Ok(());
        }
        while let Ok(event) = events.next() {
            if let Some(name) = event.file_name() {
                keep(&records.join(OsStr::from_bytes(name.to_bytes())), kept);
            }
        }
    }
}

fn keep(record_file: &Path, kept: &mut OpenModules) -> Option<()> {
    let file = input::open_regular(record_file, libc::O_NOFOLLOW)?;
    let streams = [Stream::read(file, 0)];
    let records = Records::decode(&streams);
    let entries = records.executions.iter().flat_map(|execution| &execution.entries);
    let locations = entries.flat_map(|(entry, _)| {
        let frames = entry.steps().flat_map(|step| step.stack.locations());
        iter::chain(frames, entry.variable)
    });
    let descriptors = records.executions.iter().flat_map(|execution| &execution.descriptors);
    let locations = locations.chain(descriptors.filter_map(|it| it.opened).flat_map(|(_, stack)| stack.locations()));
    for module in locations.filter_map(|location| records.modules.get(&location.module)) {
        let path = Path::new(OsStr::from_bytes(module.path));
        if kept.len() < MOST_MODULES && !kept.contains_key(&module.key) && !model::is_system(&path.to_string_lossy()) {
            kept.extend(input::open_regular(path, 0).map(|file| (module.key, file)));
        }
    }
    Some(())
}
