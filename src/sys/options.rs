//! This process's options.

use heapward_wire::options::Options;

/// Reads the options. Called once, before the first block is allocated.
pub fn load() {}

#[inline]
pub fn get() -> &'static Options<'static> {
    &Options::DEFAULT
}
