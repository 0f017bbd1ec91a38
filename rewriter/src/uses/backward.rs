//! Carries demands from each use back through a function, as far as the use is certain to follow.

use super::demand::{Demand, Demands, Location};
use super::guards::is_guarded_later;
use super::inputs::{self, Input, Inputs, ones};
use crate::access::{RBP, RSP, bit, is_write};
use crate::flow::sets_frame_pointer;
use crate::function::{Decoder, Flow, Function, Step};
use iced_x86::{Instruction, Mnemonic, OpAccess, OpKind, Register};

/// Code that needs more rounds has nothing followed around its loops.
const ROUNDS: usize = 12;

/// What one step needs of the values before it.
#[derive(Default)]
pub struct Needs {
    /// Addresses first.
    pub inputs: Inputs,
    /// The register that it computes from those inputs alone, and which bits of it.
    pub result: Option<(Location, u64)>,
}

/// What an instruction changes, besides general registers and flags.
#[derive(Clone, Copy)]
pub struct Effects {
    pub vectors: u16,
    writes_memory: bool,
    writes_first_operand: bool,
    /// Whether it is sure to touch its memory operand.
    touches: bool,
}

pub struct Analysis<'a> {
    function: &'a Function,
    pub effects: Vec<Effects>,
    /// The register from which stack slots are counted.
    pub frame: Register,
    /// Whether a pointer to a slot may exist.
    has_aliases: bool,
}

impl<'a> Analysis<'a> {
    pub fn new(function: &'a Function, decoder: &mut Decoder) -> Self {
        let effects = |step: &Step| {
            let (instruction, info) = (&step.instruction, decoder.0.info(&step.instruction));
            let written = info.used_registers().iter().filter(|used| is_write(used.access()));
            let vectors = written.map(|used| used.register()).filter(|it| it.is_vector_register() && it.number() < 16);
            let is_sure = |operand| {
                instruction.op_kind(operand) == OpKind::Memory
                    && matches!(info.op_access(operand), OpAccess::Read | OpAccess::Write | OpAccess::ReadWrite)
            };
            Effects {
                vectors: vectors.fold(0, |bits, register| bits | 1 << register.number()),
                writes_memory: info.used_memory().iter().any(|memory| is_write(memory.access())),
                writes_first_operand: instruction.op_count() != 0 && is_write(info.op0_access()),
                touches: (0..instruction.op_count()).any(is_sure)
                    && instruction.op_mask() == Register::None
                    && !instruction.is_vsib(),
            }
        };
        let is_epilogue = |step: &&Step| matches!(step.instruction.mnemonic(), Mnemonic::Pop | Mnemonic::Leave);
        let mut changes = function.steps.iter().filter(|step| step.writes & RBP != 0 && !is_epilogue(step)).peekable();
        let has_frame = changes.peek().is_some() && changes.all(|step| sets_frame_pointer(&step.instruction));
        let frame = if has_frame { Register::RBP } else { Register::RSP };
        let takes_address = |step: &Step| {
            let is_lea = step.instruction.mnemonic() == Mnemonic::Lea;
            let source = if is_lea { step.instruction.memory_base() } else { step.instruction.op1_register() };
            bit(source) & (RSP | bit(frame)) != 0 && step.writes & (RSP | bit(frame)) == 0
        };
        let has_aliases = function.steps.iter().any(takes_address);
        Self { function, effects: function.steps.iter().map(effects).collect(), frame, has_aliases }
    }

    /// Visits the steps from the last to the first.
    pub fn run(&self, visit: impl FnMut(usize, &Needs)) {
        let mut is_target = vec![false; self.function.steps.len()];
        self.function.steps.iter().filter_map(|step| step.target).for_each(|target| is_target[target] = true);
        let mut at_targets = vec![None; is_target.len()];
        let is_stable = (0..ROUNDS).any(|_| !self.round(&is_target, &mut at_targets, |_, _| {}));
        if !is_stable {
            at_targets.fill(Some(Demands::default()));
        }
        self.round(&is_target, &mut at_targets, visit);
    }

    /// Returns whether anything changed. Loops are taken to end, so a target that has not been seen
    /// yet stands in the way of no demand.
    fn round(
        &self,
        is_target: &[bool],
        at_targets: &mut [Option<Demands>],
        mut visit: impl FnMut(usize, &Needs),
    ) -> bool {
        let (mut demands, mut needs, mut has_changed) = (Some(Demands::default()), Needs::default(), false);
        for (index, step) in self.function.steps.iter().enumerate().rev() {
            let at_target = step.target.map(|target| &at_targets[target]);
            match (step.flow, at_target, &mut demands) {
                (Flow::Next, ..) | (Flow::Branch, Some(None), _) => {}
                (Flow::Branch, Some(Some(taken)), Some(demands)) => demands.meet(taken),
                (Flow::Jump | Flow::Branch, Some(taken), _) => demands.clone_from(taken),
                // A call may not return.
                _ => demands = Some(Demands::default()),
            }
            if let Some(demands) = &mut demands {
                self.step(index, demands, &mut needs);
                visit(index, &needs);
            }
            if is_target[index] && at_targets[index] != demands {
                (at_targets[index], has_changed) = (demands.clone(), true);
            }
        }
        has_changed
    }

    fn slot(&self, instruction: &Instruction) -> Option<Location> {
        let is_slot = instruction.memory_base() == self.frame && instruction.memory_index() == Register::None;
        let (offset, width) = (instruction.memory_displacement64() as i32, instruction.memory_size().size());
        (is_slot && width <= 64).then_some(Location::Slot { offset, width: width as u8 })
    }

    /// Turns the demands after a step into those before it.
    fn step(&self, index: usize, demands: &mut Demands, needs: &mut Needs) {
        let (step, effects) = (&self.function.steps[index], self.effects[index]);
        let (instruction, inputs) = (&step.instruction, &mut needs.inputs);
        inputs.clear();
        needs.result = None;
        let address = |register| (Input::Register(register), Demand::new(u64::MAX, index, true));
        if effects.touches && step.flow != Flow::Pinned {
            let registers = [instruction.memory_base(), instruction.memory_index()];
            inputs.extend(registers.into_iter().filter(|register| register.is_gpr64()).map(address));
        }
        let addresses = inputs.len();
        match step.flow {
            Flow::Branch if is_guarded_later(self.function, index, self.frame) => {}
            Flow::Branch => inputs.push((Input::Flags, Demand::new(inputs::condition(instruction), index, false))),
            Flow::Call | Flow::IndirectJump if instruction.op0_kind() == OpKind::Memory => {
                inputs.push((Input::Memory, Demand::new(u64::MAX, index, true)));
            }
            Flow::Call | Flow::IndirectJump => inputs.push(address(instruction.op0_register())),
            Flow::Next => {
                let flags = demands.get(Location::Flags);
                if let Some(flags) = flags.filter(|flags| flags.mask as u32 & instruction.rflags_modified() != 0) {
                    demands.take(Location::Flags);
                    if flags.mask as u32 & !instruction.rflags_modified() == 0 {
                        inputs::of_flags(instruction, flags, inputs);
                    }
                }
                // The flags are as a rule used before the result.
                if inputs.len() == addresses {
                    needs.result = self.follow_result(step, effects, demands, inputs);
                }
                self.forget_overwritten(step, effects, demands);
            }
            _ => {}
        }
        inputs.retain(|(_, demand)| demand.mask != 0);
        for &(input, demand) in inputs.iter().rev() {
            let location = match input {
                Input::Register(register) if bit(register) & (RSP | bit(self.frame)) != 0 => None,
                Input::Register(register) => Location::of(register),
                Input::Memory => self.slot(instruction).map(|slot| (slot, 0)),
                Input::Flags => Some((Location::Flags, 0)),
            };
            location.inspect(|&(location, shift)| demands.put(location, demand.with(demand.mask << shift)));
        }
    }

    fn follow_result(
        &self,
        step: &Step,
        effects: Effects,
        demands: &Demands,
        inputs: &mut Inputs,
    ) -> Option<(Location, u64)> {
        let instruction = &step.instruction;
        if !effects.writes_first_operand {
            let implied = [Register::RAX, Register::RDX].into_iter().filter(|&it| step.writes & bit(it) != 0);
            let demand = implied.filter_map(Location::of).find_map(|(location, _)| demands.get(location))?;
            inputs::of_implied(instruction, demand, inputs);
            return None;
        }
        let ((location, shift), width) = match instruction.op0_kind() {
            OpKind::Register => (Location::of(instruction.op0_register())?, instruction.op0_register().size()),
            OpKind::Memory => ((self.slot(instruction)?, 0), instruction.memory_size().size()),
            _ => return None,
        };
        let demand = demands.get(location).filter(|_| instruction.op_mask() == Register::None)?;
        let mask = demand.mask >> shift & ones(width);
        (mask != 0 && inputs::of_result(instruction, demand.with(mask), inputs)).then_some((location, demand.mask))
    }

    fn forget_overwritten(&self, step: &Step, effects: Effects, demands: &mut Demands) {
        let instruction = &step.instruction;
        let stored = self.slot(instruction).filter(|_| effects.touches);
        let may_reach_slots = self.has_aliases || bit(instruction.memory_base()) & (RSP | bit(self.frame)) != 0;
        demands.forget(|location| match (location, stored) {
            (Location::General(number), _) => step.writes >> number & 1 != 0,
            (Location::Vector(number), _) => effects.vectors >> number & 1 != 0,
            (Location::Flags, _) => false,
            _ if step.writes & bit(self.frame) != 0 => true,
            _ if !effects.writes_memory => false,
            (Location::Slot { offset, width }, Some(Location::Slot { offset: start, width: len })) => {
                (1 - i64::from(width)..len.into()).contains(&(i64::from(offset) - i64::from(start)))
            }
            _ => may_reach_slots,
        });
    }
}
