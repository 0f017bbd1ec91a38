//! Which bytes a probe compares.
//!
//! No run of canary is shorter than 16 bytes, so none can hide between two bytes that close. The last
//! byte of an access shows whether it is in a canary, unless it starts before a block and ends inside.
//! That takes a look at its first byte too, but not where the same pointer has already been used at a
//! lower offset: the pointer would have to reach from one block across the gap into the next.

use crate::access::bit;
use crate::function::Function;
use crate::jumps::SCRATCH;
use crate::survey::Survey;
use heapward_wire::probes::site::{Access, Kind, NO_REGISTER};
use iced_x86::Mnemonic;

const SHORTEST_CANARY: i32 = 16;

/// Code that needs more rounds gets every first byte probed.
const ROUNDS: usize = 8;

/// For each register, an offset at or below which it has been used on every path.
type Used = [i16; 16];
const UNUSED: i16 = i16::MAX;
const UNREACHED: Used = [i16::MIN; 16];

/// For each step, whether its access is through a register that has been used at no higher offset.
pub fn follow_lower_accesses(function: &Function, survey: &Survey) -> Vec<bool> {
    let (steps, has_labels) = (&function.steps, function.may_jump_to_label(survey));
    let is_entry = |address| survey.entries.contains(address) || has_labels && survey.pointed_to.contains(address);
    let start = |index| if is_entry(function.address(index)) { [UNUSED; 16] } else { UNREACHED };
    let mut before: Vec<Used> = (0..steps.len()).map(start).collect();
    let mut follows = vec![false; steps.len()];
    for _ in 0..ROUNDS {
        let mut has_changed = false;
        for (index, step) in steps.iter().enumerate() {
            let mut used = before[index];
            if used == UNREACHED {
                continue;
            }
            if let Some(touch) =
                step.touch.filter(|touch| touch.site.kind == Kind::PLAIN && touch.site.index == NO_REGISTER)
            {
                let lowest = &mut used[usize::from(touch.site.base) % 16];
                follows[index] = *lowest != UNUSED && i32::from(*lowest) <= touch.access.displacement;
                *lowest = (*lowest).min(touch.access.displacement.clamp(-i32::from(UNUSED), UNUSED.into()) as i16);
            }
            let (to, from) = (step.instruction.op0_register(), step.instruction.op1_register());
            let is_copy = step.instruction.mnemonic() == Mnemonic::Mov && to.is_gpr64() && from.is_gpr64();
            let copied = is_copy.then(|| used[bit(from).trailing_zeros() as usize]);
            let mut changed = step.writes | if step.flow.stays_in_place() { SCRATCH } else { 0 };
            while changed != 0 {
                used[changed.trailing_zeros() as usize] = copied.unwrap_or(UNUSED);
                changed &= changed - 1;
            }
            for next in function.successors(index) {
                let merged: Used = std::array::from_fn(|register| before[next][register].max(used[register]));
                has_changed |= next <= index && merged != before[next];
                before[next] = merged;
            }
        }
        if !has_changed {
            return follows;
        }
    }
    vec![false; steps.len()]
}

/// The displacements to compare at, in order. Each is of a byte that is touched, so no probe faults alone.
pub fn choose(accesses: &[Access], needs_first: bool, points: &mut Vec<i32>) {
    points.clear();
    points.extend(accesses.iter().map(|access| access.displacement).min().filter(|_| needs_first));
    for access in accesses {
        let bytes = access.displacement..access.displacement + i32::from(access.width);
        points.extend(bytes.rev().step_by(SHORTEST_CANARY as usize));
    }
    points.sort_unstable();
    points.dedup();
    let mut kept = 1;
    for index in 1..points.len() {
        if points.get(index + 1).is_none_or(|next| next - points[kept - 1] > SHORTEST_CANARY) {
            points[kept] = points[index];
            kept += 1;
        }
    }
    points.truncate(kept);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A block with 16 bytes of canary on each side, and anything beyond those.
    #[test]
    fn every_stray_access_at_a_block_holds_a_point_in_its_canaries() {
        let shapes = || (0..40).step_by(7).flat_map(|start| [1, 2, 8, 10, 32, 64].map(|width| (start, width)));
        let mut points = Vec::new();
        for pair in shapes().flat_map(|one| shapes().map(move |other| [one, other])) {
            let accesses = pair.map(|(displacement, width)| Access { displacement, instruction: 0, width, writes: 0 });
            let is_touched = |at| pair.iter().any(|&(start, width)| (start..start + i32::from(width)).contains(&at));
            let lowest = pair[0].0.min(pair[1].0);
            for needs_first in [true, false] {
                choose(&accesses, needs_first, &mut points);
                assert!(points.iter().all(|&point| is_touched(point)), "{pair:?}");
                for (start, size) in (-8..=if needs_first { lowest + 16 } else { lowest })
                    .flat_map(|at| (0..120).map(move |size| (at, size)))
                {
                    let is_canary =
                        |at: &i32| (start - 16..start).contains(at) || (start + size..start + size + 16).contains(at);
                    let starts_nearby = |&(first, _): &(i32, u8)| first <= start + size;
                    let is_stray = (start - 16..start + size + 16).filter(is_canary).any(is_touched);
                    if pair.iter().all(starts_nearby) {
                        assert_eq!(points.iter().any(is_canary), is_stray, "{pair:?} {needs_first} {start} {size}");
                    }
                }
            }
        }
    }
}
