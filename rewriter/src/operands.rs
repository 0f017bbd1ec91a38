//! What each kind of instruction writes. iced can tell of any one instruction, but takes longer for
//! that than to decode it, so it is asked once for each kind.

use crate::access::{Registers, bit, is_write};
use iced_x86::{Code, FlowControl, Instruction, InstructionInfo, InstructionInfoFactory, OpAccess, OpKind, Register};

pub struct Effects {
    /// The general registers that it may change.
    pub writes: Registers,
    /// The operand that names memory, and what is done with that.
    pub memory: Option<(u32, OpAccess)>,
    /// Whether it names no memory and goes on to the next, as half of all instructions do.
    pub is_plain: bool,
}

#[derive(Clone, Copy)]
struct Shape {
    implied: Registers,
    /// A bit for each operand that is a general register and may be changed.
    written: u8,
    memory: Option<(u8, OpAccess)>,
    is_plain: bool,
}

/// By code, without and with a memory operand.
pub struct Shapes(Vec<[Option<Shape>; 2]>);

fn memory_operand(instruction: &Instruction) -> Option<usize> {
    let kinds = [instruction.op0_kind(), instruction.op1_kind(), instruction.op2_kind(), instruction.op3_kind()];
    kinds.iter().position(is_memory)
}

fn is_memory(kind: &OpKind) -> bool {
    matches!(kind, OpKind::Memory | OpKind::MemorySegRDI)
}

fn written_registers(info: &InstructionInfo) -> Registers {
    let written = info.used_registers().iter().filter(|used| is_write(used.access()));
    written.fold(0, |writes, used| writes | bit(used.register()))
}

impl Shapes {
    pub fn new() -> Self {
        Self(vec![[None; 2]; Code::values().len()])
    }

    #[inline]
    pub fn effects(&mut self, instruction: &Instruction, factory: &mut InstructionInfoFactory) -> Effects {
        let kinds = [instruction.op0_kind(), instruction.op1_kind(), instruction.op2_kind(), instruction.op3_kind()];
        let has_memory = kinds.iter().fold(false, |has, kind| has | is_memory(kind));
        let shape = match &mut self.0[instruction.code() as usize][usize::from(has_memory)] {
            Some(shape) => *shape,
            // A prefix decides whether these count.
            None if instruction.is_string_instruction() => {
                let writes = written_registers(factory.info(instruction));
                return Effects { writes, memory: None, is_plain: false };
            }
            unknown => *unknown.insert(learn(*instruction, factory)),
        };
        let mut writes = shape.implied;
        if shape.written & 1 != 0 {
            writes |= bit(instruction.op0_register());
        }
        if shape.written & 2 != 0 {
            writes |= bit(instruction.op1_register());
        }
        Effects {
            writes,
            memory: shape.memory.map(|(operand, access)| (operand.into(), access)),
            is_plain: shape.is_plain,
        }
    }
}

#[cold]
fn learn(mut instruction: Instruction, factory: &mut InstructionInfoFactory) -> Shape {
    // Only instructions without operands imply these, and none writes a general register but as its first or second operand.
    const STAND_INS: [Register; 2] = [Register::R14, Register::R15];
    let mut named = 0;
    for (operand, stand_in) in (0..instruction.op_count()).zip(STAND_INS) {
        if instruction.op_kind(operand) == OpKind::Register && instruction.op_register(operand).is_gpr() {
            instruction.set_op_register(operand, stand_in);
            named |= bit(stand_in);
        }
    }
    let info = factory.info(&instruction);
    let writes = written_registers(info);
    Shape {
        is_plain: memory_operand(&instruction).is_none()
            && instruction.flow_control() == FlowControl::Next
            && instruction.code() != Code::Hlt,
        implied: writes & !named,
        written: ((writes & named) >> STAND_INS[0].number()) as u8,
        memory: memory_operand(&instruction).map(|operand| (operand as u8, info.op_access(operand as u32))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_agree_with_what_iced_says_of_each_instruction() {
        let (mut shapes, mut factory, mut state) = (Shapes::new(), InstructionInfoFactory::new(), 1u128);
        let starts: [&[u8]; 8] = [&[], &[0x0f], &[0x66, 0x0f], &[0xf3], &[0x4c], &[0x4d, 0x0f], &[0xc4], &[0x62]];
        let mut codes = std::collections::BTreeSet::new();
        for round in 0..2_000_000 {
            state = state.wrapping_mul(0x2360_ed05_1fc6_5da4_4385_df64_9fcc_f645).wrapping_add(1);
            let bytes = [starts[round % starts.len()], &state.to_be_bytes()].concat();
            let instruction = iced_x86::Decoder::new(64, &bytes, 0).decode();
            let effects = shapes.effects(&instruction, &mut factory);
            let info = factory.info(&instruction);
            assert_eq!(effects.writes, written_registers(info), "{bytes:02x?}");
            if let Some((operand, access)) = effects.memory {
                let class = |access| (is_write(access), matches!(access, OpAccess::None | OpAccess::NoMemAccess));
                assert_eq!(class(access), class(info.op_access(operand)), "{bytes:02x?}");
            }
            codes.insert(instruction.code());
        }
        assert!(codes.len() > 1500, "only {} kinds of instruction", codes.len());
    }
}
