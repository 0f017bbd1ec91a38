//! Has the `heapward` command print a report, with source lines.

use super::initial_state::{self, COLOUR_VARIABLES};
use crate::sys::context::seccomp;
use crate::sys::proc::maps;
use crate::sys::process::environment;
use crate::sys::process::files::{self, Fd, PATH_MAX, Path, Text};
use crate::sys::process::filter::{Filter, Input};
use core::ops::ControlFlow;
use core::ptr::null;
use heapward_wire::record::RENDER_COMMAND;

/// Copies from the environment, which may be overwritten or damaged by the time of a report.
pub struct Renderer {
    search: Path,
    /// Each `name=value` ends with a zero byte.
    colour: Text<256>,
}

impl Renderer {
    pub const fn new() -> Self {
        Self { search: Path::new(), colour: Text::new() }
    }

    pub fn start(&mut self) {
        let initial_state = initial_state::get();
        self.search.push(initial_state.search_path.unwrap_or_default());
        for (name, value) in COLOUR_VARIABLES.into_iter().zip(initial_state.colour) {
            if let Some(value) = value {
                self.colour.push(name.as_bytes()).push(b"=").push(value).push(&[0]);
            }
        }
    }

    /// The command's exit status, if there is a command. Signals must be blocked.
    pub fn render(&self, stream: &[u8], output: Fd) -> Option<u8> {
        let program = self.find()?;
        let mut environment = [null(); COLOUR_VARIABLES.len() + 1];
        let settings = self.colour.bytes().split_inclusive(|&byte| byte == 0);
        for (slot, setting) in environment.iter_mut().zip(settings) {
            *slot = setting.as_ptr().cast();
        }
        let filter = Filter {
            program: program.c_str(),
            arguments: &[RENDER_COMMAND],
            environment: &environment,
            input: Input::Bytes(stream),
            output,
        };
        // SAFETY: the reporter is only ever used with signals blocked.
        Some(unsafe { filter.run() })
    }

    pub fn find(&self) -> Option<Path> {
        // The environment of a privileged process must not choose what it runs.
        if environment::is_privileged() || seccomp::forbids_scan() {
            return None;
        }
        let mut given = Path::new();
        if files::is_executable(given.push(crate::sys::options::get().command.as_bytes()).c_str()) {
            return Some(given);
        }
        let home = library_directory();
        let beside = [&b""[..], b"../bin/"].map(|step| (home.bytes(), step));
        let on_path = self.search.bytes().split(|&byte| byte == b':');
        let places = beside.into_iter().chain(on_path.map(|directory| (directory, &b"/"[..])));
        places.filter(|place| place.0.starts_with(b"/")).find_map(|(directory, step)| {
            let mut path = Path::new();
            path.push(directory).push(step).push(b"heapward");
            files::is_executable(path.c_str()).then_some(path)
        })
    }
}

/// Ends with a slash, or is empty.
fn library_directory() -> Path {
    let ours = library_directory as *const () as usize;
    let mut directory = Path::new();
    let _ = maps::for_each(&mut [0; PATH_MAX], |mapping| {
        if !mapping.range.contains(&ours) {
            return ControlFlow::Continue(());
        }
        let slash = mapping.name.iter().rposition(|&byte| byte == b'/');
        directory.push(&mapping.name[..slash.map_or(0, |at| at + 1)]);
        ControlFlow::Break(())
    });
    directory
}
