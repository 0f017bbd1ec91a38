//! Compilers turn `has_value && value == 5` around, and branch on the value before the flag.

use crate::function::{Flow, Function, Step};
use iced_x86::{Instruction, Mnemonic, OpKind, Register};

/// How many steps a condition may take.
const REACH: usize = 3;

/// Whether the branch at `index` may make no difference, because one of its ways only tests a flag
/// and then joins the other.
pub fn is_guarded_later(function: &Function, index: usize, frame: Register) -> bool {
    let steps = &function.steps;
    let Some(target) = steps[index].target else { return false };
    let is_same = |one, other| {
        let [one, other] = [one, other].map(|index| past_jump(steps, index));
        one == other || [one, other].iter().all(|&index| steps.get(index).is_some_and(|it| it.flow == Flow::Return))
    };
    let joins = |(way, other)| {
        let Some(branch) = (way..steps.len()).take(REACH + 1).find(|&next| steps[next].flow != Flow::Next) else {
            return false;
        };
        // Code that is not optimized keeps its order.
        let is_plain = |step: &Step| frame == Register::RBP && step.instruction.memory_base() == frame;
        steps[branch].flow == Flow::Branch
            && !steps[way..branch].iter().any(is_plain)
            && ends_in_test_of_flag(&steps[way..branch])
            && function.successors(branch).any(|next| is_same(next, other))
    };
    // Of two flags, neither is likelier to guard the other.
    !ends_in_test_of_flag(&steps[index.saturating_sub(REACH)..index])
        && [(index + 1, target), (target, index + 1)].into_iter().any(joins)
}

fn past_jump(steps: &[Step], index: usize) -> usize {
    steps.get(index).filter(|step| step.flow == Flow::Jump).and_then(|step| step.target).unwrap_or(index)
}

fn ends_in_test_of_flag(steps: &[Step]) -> bool {
    let mut instructions = steps.iter().rev().map(|step| &step.instruction);
    instructions.find(|instruction| instruction.rflags_modified() != 0).is_some_and(tests_flag)
}

fn tests_flag(instruction: &Instruction) -> bool {
    let width = match instruction.op0_kind() {
        OpKind::Register => instruction.op0_register().size(),
        _ => instruction.memory_size().size(),
    };
    match (instruction.mnemonic(), instruction.try_immediate(1).ok()) {
        (Mnemonic::Test, constant) => width == 1 || constant.is_some_and(u64::is_power_of_two),
        (Mnemonic::Cmp, Some(0 | 1)) => width == 1,
        // It lies above the value, in one register.
        (Mnemonic::Shr | Mnemonic::Bt, Some(8 | 16 | 32)) => true,
        _ => false,
    }
}
