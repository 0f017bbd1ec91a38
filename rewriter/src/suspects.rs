//! Leaves alone the functions that are read as data, and those that compute where to jump.

use crate::elf::Module;
use crate::function::{Decoder, Flow, Function, instructions};
use crate::jumps::{self, Use};
use crate::references::{References, immediates};
use crate::survey::Survey;
use std::collections::BTreeSet;

/// A function that takes the addresses of more of its labels than this does not count from one.
const MOST_BASES: usize = 4;

#[derive(Clone, Default)]
struct Suspect {
    jumps: bool,
    has_table: bool,
    has_label: bool,
    code_addresses: Vec<(u64, u64)>,
}

/// `tables` has the starts of the tables of offsets.
pub fn judge(survey: &mut Survey, module: &Module, decoder: &mut Decoder, found: &References, tables: &BTreeSet<u64>) {
    let mut suspects = vec![Suspect::default(); survey.functions.len()];
    for &(from, to, is_lea) in &found.addresses {
        survey.pointed_to.insert(to);
        let (user, owner) = (survey.index_of(from), survey.index_of(to));
        let is_start = owner.is_some_and(|owner| survey.functions[owner].range.start == to);
        let Some(suspect) = user.map(|user| &mut suspects[user]) else { continue };
        suspect.has_table |= tables.contains(&to);
        if is_lea && owner.is_some() && !survey.instructions.contains(to) {
            survey.leave_alone(to);
        } else if is_start || owner.is_some() && (is_lea || owner == user && survey.instructions.contains(to)) {
            suspect.has_label |= !is_start;
            suspect.code_addresses.push((from, to));
        }
    }
    found.jumpers.iter().filter_map(|&start| survey.index_of(start)).for_each(|index| suspects[index].jumps = true);
    let mut unclear = BTreeSet::new();
    for (index, suspect) in suspects.iter().enumerate().filter(|it| it.1.jumps || !it.1.code_addresses.is_empty()) {
        let function = decoder.function(module, survey.functions[index].range.clone());
        let (has_table, has_label) = (suspect.has_table, suspect.has_label);
        let facts = jumps::Facts { is_table: &|address| tables.contains(&address), has_table, has_label };
        let are_uses_clear = follow_addresses(survey, &function, &suspect.code_addresses);
        if !are_uses_clear
            || !jumps::are_understood(&function, &facts)
            || counts_from_label(survey, module, &function, suspect)
        {
            unclear.insert(index);
        }
    }
    // Such a jump may also lead to the function's cold part, which jumps to or from its middle.
    for &(from, to) in found.branches.iter().filter(|_| !unclear.is_empty()) {
        let Some((one, other)) = survey.index_of(from).zip(survey.index_of(to)) else { continue };
        if unclear.contains(&one) || unclear.contains(&other) {
            let is_branch =
                || instructions(module, from..u64::MAX).next().is_some_and(|it| Flow::of(&it) == Flow::Branch);
            if to != survey.functions[other].range.start || unclear.contains(&one) && is_branch() {
                [from, to].into_iter().for_each(|address| survey.leave_alone(address));
            }
        }
    }
    unclear.into_iter().for_each(|index| survey.functions[index].is_left_alone = true);
}

/// Whether none of the function's own addresses is added to or read from.
fn follow_addresses(survey: &mut Survey, function: &Function, addresses: &[(u64, u64)]) -> bool {
    let (mut are_clear, mut follower) = (true, jumps::Follower::new(function));
    let jumps = function.may_jump_to_label(survey);
    for &(from, to) in addresses {
        let is_own = function.range.contains(&to);
        match function.step_at(from).map(|step| follower.use_of_address(step)) {
            Some(Use::AsData) => {
                survey.leave_alone(to);
                are_clear &= !is_own;
            }
            // Labels are then offsets from the global offset table too.
            Some(Use::AsOrigin) => are_clear &= !jumps,
            // As by `__builtin_setjmp`.
            Some(Use::Stored) if is_own => survey.entries.insert(to),
            _ => {}
        }
    }
    are_clear
}

/// Whether the function has a label, and a table of distances from that to others. A threaded
/// interpreter may add them in ways that are not followed, store the sums, and jump through memory.
fn counts_from_label(survey: &Survey, module: &Module, function: &Function, suspect: &Suspect) -> bool {
    let is_label = |address: &u64| *address != function.range.start && function.range.contains(address);
    let bases: BTreeSet<u64> = suspect.code_addresses.iter().map(|it| it.1).filter(is_label).collect();
    if !(1..=MOST_BASES).contains(&bases.len()) || !function.may_jump_to_label(survey) {
        return false;
    }
    let instructions = function.steps.iter().map(|step| &step.instruction);
    let named = instructions.filter(|it| it.is_ip_rel_memory_operand() || module.is_fixed);
    let data = named.flat_map(|it| immediates(it).chain([it.memory_displacement64()]));
    data.filter_map(|address| module.bytes_from(address).first_chunk::<8>()).any(|table| {
        let ints = table.as_chunks().0.iter().map(|&int| i64::from(i32::from_le_bytes(int)));
        let shorts = table.as_chunks().0.iter().take(2).map(|&short| i64::from(i16::from_le_bytes(short)));
        let leads_on = |base: u64, distances: &[i64]| {
            let mut targets = distances.iter().map(|&distance| base.wrapping_add_signed(distance));
            distances[0] != distances[1] && targets.all(|to| is_label(&to) && survey.instructions.contains(to))
        };
        let (ints, shorts): (Vec<_>, Vec<_>) = (ints.collect(), shorts.collect());
        bases.iter().any(|&base| leads_on(base, &ints) || !shorts.contains(&0) && leads_on(base, &shorts))
    })
}
