//! Wrappers of the signal calls.
