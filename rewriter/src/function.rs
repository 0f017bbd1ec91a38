//! A decoded function.

use crate::access::{self, Registers, Touch};
use crate::elf::Module;
use iced_x86::{DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, Mnemonic};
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

    pub fn has_indirect_jump(&self) -> bool {
        let may_stay = |step: &Step| step.flow == Flow::IndirectJump && !step.instruction.is_ip_rel_memory_operand();
        self.steps.iter().any(may_stay)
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

/// Keeps its buffers from one function to the next.
pub struct Decoder(pub InstructionInfoFactory);

impl Decoder {
    pub fn new() -> Self {
        Self(InstructionInfoFactory::new())
    }

    pub fn function(&mut self, module: &Module, range: Range<u64>) -> Function {
        let mut steps = Vec::with_capacity((range.end - range.start) as usize / 3);
        for instruction in instructions(module, range.clone()) {
            let (info, flow) = (self.0.info(&instruction), Flow::of(&instruction));
            let written = info.used_registers().iter().filter(|used| access::is_write(used.access()));
            let writes = written.fold(0, |writes, used| writes | access::bit(used.register()));
            let touch = if flow == Flow::Pinned { None } else { access::touch(&instruction, info) };
            steps.push(Step { instruction, flow, target: None, writes, touch });
        }
        let mut function = Function { range, steps };
        for index in 0..function.steps.len() {
            let step = &function.steps[index];
            let target = direct_target(&step.instruction).filter(|_| step.flow != Flow::Call);
            function.steps[index].target = target.and_then(|address| function.step_at(address));
        }
        function
    }
}
