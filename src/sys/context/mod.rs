//! Registers and stack switching.
