//! Finds the definitions that ours hide.
