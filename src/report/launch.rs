//! Notes each program that this process starts. One that never loads the library leaves no record
//! of its own, so this is how the command learns that it went unchecked.

use super::reporter_lock;
use crate::sys::context::seccomp;
use crate::sys::options;
use crate::sys::process::environment::{self, Strings};
use crate::sys::process::files::{Fd, Path, Text};
use core::fmt::Write;
use heapward_wire::options::{Options, VARIABLE};
use heapward_wire::record::{Launch, Record};

#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub path: &'a [u8],
    /// What `path` is relative to, if not the working directory; for an empty path, the program.
    pub base: Option<Fd>,
    pub searches: bool,
    pub replaces: bool,
    pub environment: Strings,
}

/// Whether anyone reads what `launch` records.
pub fn wants_launches() -> bool {
    !options::get().records.is_empty() && !seccomp::forbids_scan()
}

pub fn launch(attempt: &Attempt) {
    // Read here, where a bad pointer is the program's fault and raises its signal.
    let variables = attempt.environment;
    let preload = variables.value("LD_PRELOAD").unwrap_or_default();
    let their_options = variables.value(VARIABLE).unwrap_or_default();
    let search = environment::variables().value("PATH").unwrap_or(b"/bin:/usr/bin");
    reporter_lock::if_free(|reporter| {
        let mut directory = Path::new();
        match attempt.base {
            None => directory.read_directory(),
            Some(Fd(number)) => {
                let mut link = Text::<64>::new();
                let _ = write!(link, "/proc/thread-self/fd/{number}");
                directory.read_link(link.c_str());
            }
        }
        let is_preloaded = environment::mentions(preload, super::LIBRARY_NAME);
        reporter.file()?.append(&Record::Launch(Launch {
            path: attempt.path,
            directory: directory.bytes(),
            search: (attempt.searches && !attempt.path.contains(&b'/')).then_some(search),
            replaces: attempt.replaces,
            keeps_environment: is_preloaded && !Options::parse(their_options).records.is_empty(),
        }))
    });
}
