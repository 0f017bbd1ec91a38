//! Which modules had probes.

use crate::model::{ModuleProbes, Report, file_name};
use crate::records::Execution;
use heapward_wire::probes::coverage::{Obstacle, ProbedModule};
use heapward_wire::system::is_system;
use std::collections::{BTreeMap, HashSet};

/// `counted` are the executions whose findings count.
pub fn add_to<'a>(report: &mut Report, counted: impl Iterator<Item = &'a Execution<'a>>) {
    let mut least = BTreeMap::new();
    let probed_accesses = |module: &ProbedModule| module.outcome.ok().map(|coverage| coverage.probed_accesses);
    for execution in counted {
        for module in execution.probed.iter().copied().chain(unseen(execution)) {
            let known = least.entry(module.path).or_insert(module);
            if probed_accesses(&module) < probed_accesses(known) {
                *known = module;
            }
        }
    }
    for module in least.into_values() {
        let shortfall = module.shortfall().filter(|_| !is_system(module.path));
        report.notes.extend(shortfall.map(|shortfall| shortfall.to_string()));
        let coverage = module.outcome.unwrap_or_default();
        report.probes.push(ModuleProbes {
            module: String::from_utf8_lossy(module.path).into_owned(),
            probed_accesses: coverage.probed_accesses,
            accesses: coverage.accesses,
            functions: coverage.functions,
            unprobed_functions: coverage.unprobed_functions,
            unknown_bytes: coverage.unknown_bytes,
            reason: module.outcome.err().map(|obstacle| obstacle.reason().to_owned()),
        });
    }
}

/// The user's libraries that a probed process had at its end, without our having seen them come.
fn unseen<'a>(execution: &Execution<'a>) -> Vec<ProbedModule<'a>> {
    if execution.probed.is_empty() || execution.start.forked {
        return Vec::new();
    }
    let seen: HashSet<_> = execution.probed.iter().map(|module| module.path).collect();
    let is_library = |path: &[u8]| {
        let path = String::from_utf8_lossy(path);
        let is_exempt = ["libheapward", "libc.so", "ld-linux"].iter().any(|name| file_name(&path).starts_with(name));
        file_name(&path).contains(".so") && !path.ends_with(" (deleted)") && !is_exempt
    };
    let paths =
        execution.loaded_code.iter().filter(|path| !is_system(path) && !seen.contains(*path) && is_library(path));
    paths.map(|path| ProbedModule { path, outcome: Err(Obstacle::LoadedUnseen) }).collect()
}
