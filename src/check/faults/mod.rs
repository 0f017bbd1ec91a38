//! The handler for SIGSEGV and SIGBUS. It claims faults on our guard pages, gives every other to
//! the program's own handler, and reports those that would end the process.
//!
//! - [`alternate_stack`]: a signal stack for the main thread
//! - [`disposition`]: the actions that the program believes in
//! - [`mask`]: the signal mask that it believes in
//! - [`origin`]: the block from which a bad pointer was loaded
//! - [`explain`]: from a fault to a finding
//! - [`handler`]: whose fault it is

pub mod alternate_stack;
pub mod disposition;
mod explain;
mod handler;
pub mod mask;
mod origin;

/// Installs the handler. Call it on the main thread.
pub fn start() {
    alternate_stack::install();
    disposition::take_over(handler::entry as *const () as usize);
    mask::start();
}
