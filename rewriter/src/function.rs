//! A decoded function.

use crate::access::{self, Registers, Touch};
use crate::elf::Module;
use crate::operands::Shapes;
use crate::survey::Survey;
use iced_x86::{DecoderError, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, Mnemonic};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Next,
    Jump,
    Branch,
    IndirectJump,
    Return,
    /// It runs at its original address, so that its return address is the original one.
    Call,
    /// So do system calls, traps, and branches that have no long form.
    Pinned,
}

impl Flow {
    pub fn of(instruction: &Instruction) -> Self {
        match instruction.flow_control() {
            FlowControl::Next if instruction.mnemonic() != Mnemonic::Hlt => Self::Next,
            _ if instruction.is_jmp_short_or_near() => Self::Jump,
            _ if instruction.is_jcc_short_or_near() => Self::Branch,
            _ if instruction.is_jmp_near_indirect() => Self::IndirectJump,
            _ if instruction.is_call_near() || instruction.is_call_near_indirect() => Self::Call,
            _ if instruction.mnemonic() == Mnemonic::Ret => Self::Return,
            _ => Self::Pinned,
        }
    }

    pub fn may_go_on(self) -> bool {
        !matches!(self, Self::Jump | Self::IndirectJump | Self::Return)
    }

    pub fn stays_in_place(self) -> bool {
        matches!(self, Self::Call | Self::Pinned)
    }
}

pub struct Step {
    pub instruction: Instruction,
    pub flow: Flow,
    /// The step that it may jump to, if that is in the same function. A call has none.
    pub target: Option<usize>,
    /// The general registers that it may change.
    pub writes: Registers,
    pub touch: Option<Touch>,
}

pub struct Function {
    pub range: Range<u64>,
    pub steps: Vec<Step>,
    /// Instructions that may touch the heap in a way that no probe can tell.
    pub unknown_accesses: u32,
    /// Whether it jumps through a register or a table.
    has_indirect_jump: bool,
}

impl Function {
    pub fn step_at(&self, address: u64) -> Option<usize> {
        self.steps.binary_search_by_key(&address, |step| step.instruction.ip()).ok()
    }

    pub fn address(&self, index: usize) -> u64 {
        self.steps.get(index).map_or(self.range.end, |step| step.instruction.ip())
    }

    /// Without the targets of indirect jumps.
    pub fn successors(&self, index: usize) -> impl Iterator<Item = usize> + use<> {
        let step = &self.steps[index];
        let next = (step.flow.may_go_on() && index + 1 < self.steps.len()).then_some(index + 1);
        next.into_iter().chain(step.target)
    }

    /// Whether a jump of its own may lead to any label whose address is taken.
    pub fn may_jump_to_label(&self, survey: &Survey) -> bool {
        let is_retpoline = |step: &Step| match step.flow {
            Flow::Jump if step.target.is_none() => survey.thunks.contains(step.instruction.near_branch_target()),
            Flow::Call => survey.thunks.contains(step.instruction.ip()),
            _ => false,
        };
        self.has_indirect_jump || self.steps.iter().any(is_retpoline)
    }
}

/// Where a direct jump, branch or call leads.
pub fn direct_target(instruction: &Instruction) -> Option<u64> {
    (instruction.op0_kind() == iced_x86::OpKind::NearBranch64).then(|| instruction.near_branch_target())
}

pub fn is_padding(instruction: &Instruction) -> bool {
    matches!(instruction.mnemonic(), Mnemonic::Nop | Mnemonic::Int3)
}

pub fn instructions<'a>(module: &Module<'a>, range: Range<u64>) -> iced_x86::DecoderIntoIter<'a> {
    iced_x86::Decoder::with_ip(64, module.bytes(range.clone()), range.start, DecoderOptions::NONE).into_iter()
}

/// Whether all of it is valid.
pub fn decode_into(decoded: &mut Vec<Instruction>, module: &Module, range: Range<u64>) -> bool {
    decoded.clear();
    let mut decoder = iced_x86::Decoder::with_ip(64, module.bytes(range.clone()), range.start, DecoderOptions::NONE);
    while decoder.can_decode() {
        decoded.push(decoder.decode());
        if decoder.last_error() != DecoderError::None {
            return false;
        }
    }
    true
}

/// Keeps its buffers from one function to the next.
pub struct Decoder(pub InstructionInfoFactory, Shapes);

impl Decoder {
    pub fn new() -> Self {
        Self(InstructionInfoFactory::new(), Shapes::new())
    }

    pub fn function(&mut self, module: &Module, range: Range<u64>) -> Function {
        let (start, len) = (range.start, (range.end - range.start) as usize);
        let steps = Vec::with_capacity(len / 3 + 4);
        let mut function = Function { range: range.clone(), steps, unknown_accesses: 0, has_indirect_jump: false };
        // For each byte, one more than the index of the step that starts there; and the steps that jump.
        let (mut numbers, mut jumps) = (vec![0u32; len], Vec::new());
        for instruction in instructions(module, range) {
            let effects = self.1.effects(&instruction, &mut self.0);
            let mut step = Step { instruction, flow: Flow::Next, target: None, writes: effects.writes, touch: None };
            numbers[(instruction.ip() - start) as usize] = function.steps.len() as u32 + 1;
            if effects.is_plain {
                function.steps.push(step);
                continue;
            }
            let flow = Flow::of(&instruction);
            let touch = match flow {
                Flow::Pinned => Ok(None),
                _ => access::touch(&instruction, effects.memory),
            };
            function.unknown_accesses += u32::from(touch.is_err());
            function.has_indirect_jump |= flow == Flow::IndirectJump && !instruction.is_ip_rel_memory_operand();
            if let Some(target) = direct_target(&instruction).filter(|_| flow != Flow::Call) {
                jumps.push((function.steps.len(), target.wrapping_sub(start) as usize));
            }
            (step.flow, step.touch) = (flow, touch.unwrap_or(None));
            function.steps.push(step);
        }
        for (index, offset) in jumps {
            function.steps[index].target = numbers.get(offset).and_then(|&number| (number as usize).checked_sub(1));
        }
        function
    }
}
