//! Valgrind's client requests. Each is a marker that does nothing on a real processor, and gets a
//! probe that always goes to the library.

use crate::access::{Registers, Touch, site_of};
use crate::elf::Module;
use crate::function::{Flow, Function, Step, direct_target, instructions};
use crate::jumps::SCRATCH;
use crate::planner::{Plan, Springboard};
use heapward_wire::probes::site::{Access, Kind, MARKER, USES_RED_ZONE};
use std::ops::Range;

const MARKER_STEPS: usize = 5;
/// Takes the result.
const RDX: Registers = 1 << 2;
/// A longer search is given the safe answer.
const MOST_STEPS: usize = 256;

/// Where the module's markers are, in order.
pub fn find(module: &Module) -> Vec<u64> {
    let code = module.segments.iter().filter(|segment| segment.is_code);
    code.flat_map(|it| memchr::memmem::find_iter(it.bytes, &MARKER).map(|offset| it.address + offset as u64)).collect()
}

pub fn extent(marker: u64) -> Range<u64> {
    marker..marker + MARKER.len() as u64
}

pub fn is_request(step: &Step) -> bool {
    step.touch.is_some_and(|touch| touch.site.kind == Kind::REQUEST)
}

/// Gives each of `markers` in the function its site.
pub fn mark(function: &mut Function, markers: &[u64], module: &Module) {
    let firsts: Vec<usize> = markers.iter().filter_map(|&marker| function.step_at(marker)).collect();
    if firsts.is_empty() {
        return;
    }
    let is_leaf = function.steps.iter().all(|step| step.flow != Flow::Call);
    let mut jumps: Vec<_> = function.steps.iter().enumerate().filter_map(|(at, it)| Some((it.target?, at))).collect();
    jumps.sort_unstable();
    for &first in &firsts {
        let unused = unused_scratch(function, first, &firsts, &jumps, module).unwrap_or(0);
        let displacement = i32::from(!unused) | if is_leaf { USES_RED_ZONE } else { 0 };
        let access = Access { displacement, instruction: 0, width: 1, writes: 0 };
        function.steps[first].touch = Some(Touch { site: site_of(Kind::REQUEST), access });
    }
    firsts.iter().for_each(|&first| function.steps[first].writes |= RDX);
}

/// The registers that hold only what a called function left in them. A leak check that took those
/// for roots would miss the block that was allocated last. `jumps` are (to, from), in order.
fn unused_scratch(
    function: &Function,
    request: usize,
    firsts: &[usize],
    jumps: &[(usize, usize)],
    module: &Module,
) -> Option<Registers> {
    function.steps.iter().all(|step| step.flow != Flow::IndirectJump).then_some(())?;
    let (mut unused, mut seen, mut pending) = (SCRATCH, Vec::new(), vec![request]);
    while let Some(index) = pending.pop() {
        let sources = jumps[jumps.partition_point(|jump| jump.0 < index)..].iter().take_while(|jump| jump.0 == index);
        // At the function's start, registers hold arguments.
        let previous = Some(index.checked_sub(1)?).filter(|&previous| function.steps[previous].flow.may_go_on());
        let earlier: Vec<usize> = sources.map(|jump| jump.1).chain(previous).collect();
        (!earlier.is_empty() && seen.len() < MOST_STEPS).then_some(())?;
        for index in earlier {
            let step = &function.steps[index];
            if step.flow == Flow::Call && changes_all_scratch(step, module) || seen.contains(&index) {
                continue;
            }
            let is_in_marker = firsts.iter().any(|&first| (first..first + MARKER_STEPS).contains(&index));
            unused &= if is_in_marker { Registers::MAX } else { !step.writes };
            seen.push(index);
            pending.push(index);
        }
    }
    Some(unused)
}

/// gcc keeps values in scratch registers across a call to a function that it knows to leave them alone.
fn changes_all_scratch(call: &Step, module: &Module) -> bool {
    direct_target(&call.instruction).is_none_or(|target| {
        let mut flows = instructions(module, target..u64::MAX).take(MOST_STEPS).map(|it| Flow::of(&it));
        let leaves = |flow: &Flow| matches!(flow, Flow::Call | Flow::IndirectJump | Flow::Return);
        flows.find(leaves).is_some_and(|flow| flow != Flow::Return)
    })
}

/// For a marker in code that is left alone, taken as a function. Nothing jumps into a marker.
pub fn plan_alone(marker: &Function) -> Plan {
    Plan {
        springboards: vec![Springboard { step: 0, island: None }],
        end: marker.range.end,
        starts_with_probes: false,
        is_label: vec![false; marker.steps.len()],
        is_moved_call: vec![false; marker.steps.len()],
        missed: Vec::new(),
    }
}
