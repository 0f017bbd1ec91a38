//! Signal system calls.
