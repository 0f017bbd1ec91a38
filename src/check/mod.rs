//! The checker.

pub mod bounds;
pub mod faults;
