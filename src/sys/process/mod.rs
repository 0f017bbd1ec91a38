//! Files and child processes.
