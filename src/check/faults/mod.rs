//! The handler for SIGSEGV and SIGBUS. It claims faults on our guard pages, gives every other to
//! the program's own handler, and reports those that would end the process.

pub mod alternate_stack;
pub mod disposition;
mod explain;
mod handler;
pub mod mask;
mod origin;
mod place;

pub use place::place_of;

/// Installs the handler. Call it on the main thread.
pub fn start() {
    alternate_stack::install();
    disposition::take_over(handler::entry as *const () as usize);
    mask::start();
}
