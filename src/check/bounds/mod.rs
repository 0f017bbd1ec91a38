//! Checks of the buffers given to libc.
