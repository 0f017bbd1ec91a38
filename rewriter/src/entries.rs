//! Looks at the whole module for every way into each function. A way too many costs a springboard,
//! and one too few a crash, so anything that may be an address counts.

use crate::elf::Module;
use crate::flow::needed_at;
use crate::function::Decoder;
use crate::references::{self, References};
use crate::survey::{Addresses, Survey};
use crate::{suspects, unwind};
use heapward_wire::probes::coverage::Obstacle;
use std::collections::BTreeSet;

const PAGE: u64 = 4096;

pub fn survey(module: &Module, decoder: &mut Decoder) -> Result<Survey, Obstacle> {
    let tables = unwind::read(module);
    if tables.functions.is_empty() && !module.code.is_empty() {
        return Err(Obstacle::NoUnwindTables);
    }
    let mut survey = Survey::empty(module);
    let references = references::collect(&mut survey, module, &tables.functions);
    let ends = references.addresses.iter().any(|&(_, to, is_lea)| is_lea && to == module.code.end);
    if ends && !module.code.end.is_multiple_of(PAGE) && !module.names("monstartup") {
        return Err(Obstacle::ReadsOwnCode);
    }
    for target in references.branches.iter().map(|branch| branch.1).chain(tables.landing_pads) {
        survey.entries.insert(target);
        if !survey.instructions.contains(target) {
            survey.leave_alone(target);
        }
    }
    // A restartable sequence is known to the kernel by its address.
    let sequences = module.words(module.section("__rseq_cs").unwrap_or(0..0));
    references.operands.iter().copied().chain(sequences).for_each(|address| survey.leave_alone(address));
    find_flags(&mut survey, module, &references);
    find_pointers(&mut survey, module);
    let offset_tables = find_tables(&mut survey, module, &references)?;
    suspects::judge(&mut survey, module, decoder, &references, &offset_tables);
    Ok(survey)
}

/// The ABI passes no flags in or out of a function, but cold parts and assembly do.
fn find_flags(survey: &mut Survey, module: &Module, found: &References) {
    let mut seen = Addresses::new(&module.code);
    for &(_, target) in found.branches.iter().filter(|branch| module.code.contains(&branch.1)) {
        if !seen.contains(target) && needed_at(module, target) != 0 {
            survey.needs_flags.insert(target);
        }
        seen.insert(target);
    }
    let mut pending = found.flag_readers.clone();
    while let Some(address) = pending.pop() {
        let range = survey.index_of(address).map(|index| survey.functions[index].range.clone());
        let Some(range) = range.filter(|range| !survey.return_flags.contains(range.start)) else { continue };
        survey.return_flags.insert(range.start);
        let sources = &found.flag_sources[found.flag_sources.partition_point(|source| source.0 < range.start)..];
        pending.extend(sources.iter().take_while(|source| source.0 < range.end).map(|source| source.1));
    }
}

/// Relocations and symbols hold their addresses in aligned words too.
fn find_pointers(survey: &mut Survey, module: &Module) {
    for gap in survey.gaps(module) {
        let mut previous = 0;
        for word in module.words(gap) {
            survey.pointed_to.insert(word);
            // Two in a row are part of a jump table.
            if survey.instructions.contains(word) && survey.instructions.contains(previous) {
                [previous, word].into_iter().for_each(|label| survey.entries.insert(label));
            }
            previous = word;
        }
    }
}

/// Takes each address that `lea` loads for a table of 32-bit offsets from itself, for as long as
/// they are plausible. Returns those that start with a label.
fn find_tables(survey: &mut Survey, module: &Module, found: &References) -> Result<BTreeSet<u64>, Obstacle> {
    let starts: BTreeSet<u64> = found.addresses.iter().filter(|it| it.2).map(|it| it.1).collect();
    let mut budget = 4 * module.segments.iter().map(|segment| segment.bytes.len()).sum::<usize>();
    let mut tables = BTreeSet::new();
    for start in starts {
        if survey.index_of(start).is_some() {
            continue;
        }
        for offset in module.bytes_from(start).as_chunks().0 {
            let target = start.wrapping_add_signed(i32::from_le_bytes(*offset).into());
            budget = budget.checked_sub(1).ok_or(Obstacle::Damaged)?;
            if survey.instructions.contains(target) {
                survey.entries.insert(target);
                tables.insert(start);
            // An unreachable case may lie at a function's very end, and a cold one in a gap.
            } else if survey.index_of(target).is_some() || !is_among_functions(survey, target) {
                break;
            }
        }
    }
    Ok(tables)
}

fn is_among_functions(survey: &Survey, address: u64) -> bool {
    let ends = survey.functions.first().zip(survey.functions.last());
    ends.is_some_and(|(first, last)| (first.range.start..=last.range.end).contains(&address))
}
