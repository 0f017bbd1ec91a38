//! What a report needs to know of the process as it began. It is cheap to take, so that `fast` mode
//! can leave the rest of the reporter's start until there is something to say.

use super::destination::identity;
use crate::sys::process::environment;
use crate::sys::process::files::Fd;
use spin::Once;

pub const COLOUR_VARIABLES: [&str; 4] = ["NO_COLOR", "TERM", "CLICOLOR", "CLICOLOR_FORCE"];

/// The texts lie on the initial stack, which the program may overwrite but cannot take away.
#[derive(Clone, Copy)]
pub struct InitialState {
    /// The device and inode of stderr.
    pub stderr: Option<(u64, u64)>,
    pub search_path: Option<&'static [u8]>,
    pub colour: [Option<&'static [u8]>; COLOUR_VARIABLES.len()],
}

/// The first call takes it. That is during start-up, so no later call ever waits.
pub fn get() -> InitialState {
    static INITIAL_STATE: Once<InitialState> = Once::new();
    *INITIAL_STATE.call_once(|| {
        let variables = environment::variables_at_start();
        InitialState {
            stderr: identity(Fd::STDERR),
            search_path: variables.value("PATH"),
            colour: COLOUR_VARIABLES.map(|name| variables.value(name)),
        }
    })
}
