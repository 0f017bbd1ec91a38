//! What the flags say about which findings fail a run, and where their names come from.

use super::scope::Scope;
use super::suppress::Suppressions;
use crate::symbols::OpenModules;
use heapward_wire::finding::LeakClass;
use std::path::PathBuf;

#[derive(Default)]
pub struct Policy {
    pub scope: Scope,
    pub suppressions: Suppressions,
    pub debug_directories: Vec<PathBuf>,
    pub open_modules: OpenModules,
    /// Classes of leak that a Valgrind flag has said are no errors.
    pub tolerated_leaks: Vec<LeakClass>,
    pub tolerates_uninitialized: bool,
    pub fails_on_possible: bool,
    pub fails_on_reachable: bool,
    pub generates_suppressions: bool,
}
