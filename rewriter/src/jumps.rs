//! A jump to an address that the survey did not foresee could land in overwritten bytes. The survey
//! finds every address that is stored or is in a table of offsets, so the danger is one that is
//! computed in any other way.

use crate::access::{Registers, bit};
use crate::function::{Flow, Function};
use iced_x86::{Code, Instruction, Mnemonic, OpKind, Register};

/// How many instructions a value is followed through, in either direction.
const REACH: usize = 256;

/// What a call may change.
pub const SCRATCH: Registers = 0b0000_1111_1100_0111;

pub struct Facts<'a> {
    /// Whether an address starts a table of offsets that leads into the code.
    pub is_table: &'a dyn Fn(u64) -> bool,
    /// Whether the function takes the address of one of those,
    pub has_table: bool,
    /// and of one of its own labels.
    pub has_label: bool,
}

pub fn are_understood(function: &Function, facts: &Facts) -> bool {
    function.steps.iter().enumerate().all(|(index, step)| {
        step.flow != Flow::IndirectJump
            || step.instruction.op0_kind() != OpKind::Register
            || is_understood(function, index, step.instruction.op0_register(), facts)
    })
}

/// The last instruction before `index` that changes `register`, in the straight run that leads there.
/// Copies between registers are followed.
fn source(function: &Function, index: usize, mut register: Register) -> Option<(usize, &Instruction)> {
    for (index, step) in function.steps[..index].iter().enumerate().rev().take(REACH) {
        let instruction = &step.instruction;
        if !step.flow.may_go_on() || step.flow == Flow::Call && bit(register) & SCRATCH != 0 {
            break;
        } else if step.writes & bit(register) == 0 || instruction.mnemonic() == Mnemonic::Cdqe {
            continue;
        } else if matches!(instruction.mnemonic(), Mnemonic::Mov | Mnemonic::Movsxd)
            && instruction.op1_register().is_gpr()
        {
            register = instruction.op1_register();
        } else {
            return Some((index, instruction));
        }
    }
    None
}

fn is_understood(function: &Function, index: usize, register: Register, facts: &Facts) -> bool {
    let Some((index, instruction)) = source(function, index, register) else { return true };
    let terms = match instruction.mnemonic() {
        // The survey looks only for addresses of 64 bits.
        Mnemonic::Mov if instruction.op1_kind() == OpKind::Memory => return instruction.op0_register().is_gpr64(),
        Mnemonic::Mov | Mnemonic::Movq | Mnemonic::Vmovq | Mnemonic::Pop | Mnemonic::Xchg => return true,
        _ if instruction.condition_code() != iced_x86::ConditionCode::None => return true,
        Mnemonic::Lea if instruction.is_ip_rel_memory_operand() => return true,
        Mnemonic::Lea if instruction.memory_index_scale() == 1 && instruction.memory_displacement64() == 0 => {
            [instruction.memory_base(), instruction.memory_index()]
        }
        // The second is none if the table's address was spilled.
        Mnemonic::Add if !matches!(instruction.op1_kind(), OpKind::Immediate8to64 | OpKind::Immediate32to64) => {
            [instruction.op0_register(), instruction.op1_register()]
        }
        _ => return false,
    };
    let sources = terms.map(|term| term.is_gpr().then(|| source(function, index, term)).flatten());
    let [one, other] = sources.map(|source| source.map(|it| it.1));
    let is_offset = |term: Option<&Instruction>| {
        term.is_some_and(|load| {
            matches!(load.mnemonic(), Mnemonic::Mov | Mnemonic::Movsxd)
                && load.op1_kind() == OpKind::Memory
                && load.memory_size().size() == 4
                && load.memory_displacement64() == 0
        })
    };
    let is_table = |term: Option<&Instruction>| match term {
        Some(lea) if lea.mnemonic() == Mnemonic::Lea && lea.is_ip_rel_memory_operand() => {
            (facts.is_table)(lea.ip_rel_memory_address())
        }
        _ => facts.has_table && !facts.has_label,
    };
    // An offset that a loop does not change is loaded before it, and may be spilled.
    let is_hoisted = |term: Option<&Instruction>, table: Option<&Instruction>| {
        !facts.has_label
            && term.is_none_or(|load| {
                load.mnemonic() == Mnemonic::Mov && matches!(load.memory_base(), Register::RSP | Register::RBP)
            })
            && table.is_some_and(|lea| lea.mnemonic() == Mnemonic::Lea && lea.is_ip_rel_memory_operand())
    };
    // An offset that is added to the address of its own table is no distance from a label.
    let is_own_table = |source: Option<(usize, &Instruction)>, table: Register| {
        source.is_some_and(|(at, load)| {
            let is_unchanged = function.steps[at..index].iter().all(|step| step.writes & bit(table) == 0);
            is_offset(Some(load)) && load.memory_base() == table && load.memory_index_scale() == 4 && is_unchanged
        })
    };
    let is_hoisted_table = |table: Option<&Instruction>| facts.has_table && table.is_none();
    is_own_table(sources[0], terms[1]) && is_hoisted_table(other)
        || is_own_table(sources[1], terms[0]) && is_hoisted_table(one)
        || [(one, other), (other, one)]
            .into_iter()
            .any(|(term, table)| (is_offset(term) || is_hoisted(term, table)) && is_table(table))
}

pub enum Use {
    /// It is read from or added to.
    AsData,
    /// A constant is added, as the large code model does to find the global offset table.
    AsOrigin,
    Stored,
    Other,
}

pub struct Follower<'a> {
    function: &'a Function,
    /// For each step, the last from which it was visited.
    visitors: Vec<usize>,
}

impl<'a> Follower<'a> {
    pub fn new(function: &'a Function) -> Self {
        Self { function, visitors: vec![usize::MAX; function.steps.len()] }
    }

    /// What becomes of the address of code that the instruction at `start` names.
    pub fn use_of_address(&mut self, start: usize) -> Use {
        let (function, first) = (self.function, &self.function.steps[start].instruction);
        let is_sum = match first.mnemonic() {
            Mnemonic::Lea => first.memory_base().is_gpr() || first.memory_index().is_gpr(),
            mnemonic => mnemonic == Mnemonic::Add,
        };
        if is_sum {
            return Use::AsData;
        }
        let mut is_stored = first.mnemonic() == Mnemonic::Mov && first.op0_kind() == OpKind::Memory;
        let mut pending: Vec<_> = function.successors(start).map(|next| (next, bit(first.op0_register()))).collect();
        let mut reach = REACH;
        while let Some((index, mut holders)) = pending.pop().filter(|_| reach != 0) {
            if holders == 0 || std::mem::replace(&mut self.visitors[index], start) == start {
                continue;
            }
            reach -= 1;
            let (step, instruction) = (&function.steps[index], &function.steps[index].instruction);
            let holds = |register| bit(register) & holders != 0;
            let is_address = (holds(instruction.memory_base()) || holds(instruction.memory_index()))
                && instruction.mnemonic() != Mnemonic::Nop;
            let is_term = matches!(instruction.mnemonic(), Mnemonic::Add | Mnemonic::Inc)
                && (holds(instruction.op0_register()) || holds(instruction.op1_register()));
            let is_far = |term| source(function, index, term).is_some_and(|it| it.1.code() == Code::Mov_r64_imm64);
            if is_term
                && first.ip_rel_memory_address() == first.ip()
                && [instruction.op0_register(), instruction.op1_register()].into_iter().any(is_far)
            {
                return Use::AsOrigin;
            } else if is_address || is_term || instruction.is_string_instruction() && holds(Register::RSI) {
                return Use::AsData;
            }
            let is_copied = instruction.mnemonic() == Mnemonic::Mov && holds(instruction.op1_register());
            is_stored |= is_copied && instruction.op0_kind() == OpKind::Memory;
            holders &= !(step.writes | if step.flow == Flow::Call { SCRATCH } else { 0 });
            holders |= if is_copied { bit(instruction.op0_register()) } else { 0 };
            pending.extend(function.successors(index).map(|next| (next, holders)));
        }
        if is_stored { Use::Stored } else { Use::Other }
    }
}
