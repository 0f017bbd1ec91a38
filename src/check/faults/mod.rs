//! The fault handler.
