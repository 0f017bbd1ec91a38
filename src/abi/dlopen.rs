//! Wrappers of the loader calls.
