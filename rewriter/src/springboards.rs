//! Decides where the original code jumps to the copy.
//!
//! Where calls leave no room for a springboard, the copy makes some of them itself, with the original
//! return address. That frees their bytes, but the processor mispredicts their returns.

use crate::elf::Module;
use crate::flow::needed_at;
use crate::function::{Flow, Function, direct_target, instructions, is_padding};
use crate::planner::Planner;
pub use crate::planner::{Plan, SHORT_JUMP_LEN};
use crate::survey::Survey;
use heapward_wire::probes::image::JUMP_LEN;
use iced_x86::Register;

/// Code that needs more rounds is given the safe answer.
const ROUNDS: usize = 32;

/// Each attempt moves one more call for each access that is still missed.
const ATTEMPTS: usize = 4;

pub fn plan(function: &Function, survey: &Survey, module: &Module) -> Option<Plan> {
    let (count, leads_to_probe) = (function.steps.len(), leads_to_probe(function));
    let mut planner = Planner::new(function, end_of_padding(function, survey, module), &leads_to_probe);
    let has_labels = function.may_jump_to_label(survey);
    let is_entry = |address| survey.entries.contains(address) || has_labels && survey.pointed_to.contains(address);
    let entries: Vec<usize> = (0..count).filter(|&index| is_entry(function.address(index))).collect();
    let is_reached = reached(function, &entries);
    // What no known path reaches may be data, or the target of a `longjmp` of gcc's.
    for (index, step) in function.steps.iter().enumerate() {
        if !is_reached[index] && !is_padding(&step.instruction) {
            planner.is_pinned[index] = true;
            planner.arrive(index);
        } else if !is_reached[index] {
            planner.is_pinned[index] = survey.pointed_to.contains(step.instruction.ip());
        } else if survey.pointed_to.contains(step.instruction.ip()) {
            planner.arrive(index);
        }
    }
    entries.into_iter().for_each(|index| planner.arrive(index));
    let mut best = planner.clone().finish();
    planner.is_lazy = false;
    for _ in 0..=ATTEMPTS {
        if best.as_ref().is_some_and(|plan| plan.missed.is_empty()) {
            break;
        }
        let Some(plan) = planner.clone().finish() else { break };
        let is_movable =
            |&index: &usize| planner.is_pinned[index] && is_reached[index] && can_move(function, index, module);
        let nearest = |&index: &usize| (index..count).take(JUMP_LEN).chain((0..index).rev().take(16)).find(is_movable);
        let calls: Vec<usize> = plan.missed.iter().filter_map(nearest).collect();
        calls.iter().for_each(|&call| planner.is_pinned[call] = false);
        best = best.into_iter().chain([plan]).min_by_key(|plan| plan.missed.len());
        if calls.is_empty() {
            break;
        }
    }
    best
}

/// A moved call changes the flags, and the stack pointer before it reads its operand.
fn can_move(function: &Function, index: usize, module: &Module) -> bool {
    let step = &function.steps[index];
    step.flow == Flow::Call
        && ![step.instruction.memory_base(), step.instruction.op0_register()].contains(&Register::RSP)
        && direct_target(&step.instruction).is_none_or(|target| needed_at(module, target) == 0)
        && needed_at(module, step.instruction.next_ip()) == 0
}

fn reached(function: &Function, entries: &[usize]) -> Vec<bool> {
    let (mut is_reached, mut pending) = (vec![false; function.steps.len()], entries.to_vec());
    while let Some(start) = pending.pop() {
        for (step, is_reached) in function.steps[start..].iter().zip(&mut is_reached[start..]) {
            if std::mem::replace(is_reached, true) {
                break;
            }
            pending.extend(step.target);
            if !step.flow.may_go_on() {
                break;
            }
        }
    }
    is_reached
}

/// For each step, whether the copy would come to a probe before it next leaves.
fn leads_to_probe(function: &Function) -> Vec<bool> {
    let mut leads: Vec<bool> = function.steps.iter().map(|step| step.touch.is_some()).collect();
    for _ in 0..ROUNDS {
        let (mut after, mut jumps_back) = (false, Vec::new());
        for (index, step) in function.steps.iter().enumerate().rev() {
            after = match (step.flow, step.target) {
                _ if leads[index] => true,
                (Flow::Next, _) => after,
                (Flow::Jump | Flow::Branch, Some(target)) => {
                    jumps_back.extend((target < index).then_some((index, target)));
                    leads[target] || step.flow == Flow::Branch && after
                }
                (flow, _) => flow == Flow::Branch && after,
            };
            leads[index] = after;
        }
        if jumps_back.iter().all(|&(from, to)| leads[from] || !leads[to]) {
            return leads;
        }
    }
    vec![true; leads.len()]
}

fn end_of_padding(function: &Function, survey: &Survey, module: &Module) -> u64 {
    let end = function.range.end;
    if function.steps.last().is_none_or(|step| step.flow.may_go_on()) {
        return end;
    }
    let limit = survey.next_function(end).unwrap_or(u64::MAX).min(end.next_multiple_of(16));
    let is_named = |address| survey.entries.contains(address) || survey.pointed_to.contains(address);
    let is_padded = module.is_code(&(function.range.start..limit))
        && instructions(module, end..limit).all(|instruction| is_padding(&instruction))
        && !(end..limit).any(is_named);
    if is_padded { limit } else { end }
}
