//! Wrappers of copy, string and I/O calls.
