//! Which bits of an instruction's inputs matter, given those of its results.
//!
//! An instruction is left out unless its input matters whatever the other inputs are. So `and` and `or`
//! with a variable and the values of `cmov` are: compilers use them to discard what they loaded early.

use super::demand::Demand;
use heapward_wire::probes::uses::up_to_highest;
use iced_x86::{ConditionCode, Instruction, Mnemonic, OpKind, Register, RflagsBits};

#[derive(Clone, Copy)]
pub enum Input {
    Register(Register),
    /// The instruction's operand.
    Memory,
    Flags,
}

pub type Inputs = Vec<(Input, Demand)>;

/// In a demand for flags, beside their own bits: the condition is "greater" or its opposite, or is "less" or its.
const GREATER: u64 = 1 << 32;
const LESS: u64 = 1 << 33;

const FLOAT: u64 = u32::MAX as u64;
const DOUBLE: u64 = u64::MAX;

pub fn ones(bytes: usize) -> u64 {
    if bytes >= 8 { u64::MAX } else { (1 << (8 * bytes)) - 1 }
}

/// The mask of the flags that a conditional instruction reads.
pub fn condition(instruction: &Instruction) -> u64 {
    use ConditionCode::*;
    let order = match instruction.condition_code() {
        a | be | g | le => GREATER,
        b | ae | l | ge => LESS,
        _ => 0,
    };
    u64::from(instruction.rflags_read()) | order
}

fn all_bits(instruction: &Instruction, operand: u32) -> u64 {
    match instruction.op_kind(operand) {
        OpKind::Register => ones(instruction.op_register(operand).size()),
        _ => ones(instruction.memory_size().size()),
    }
}

fn add(inputs: &mut Inputs, instruction: &Instruction, operand: u32, demand: Demand) {
    let input = match instruction.op_kind(operand) {
        OpKind::Register => Input::Register(instruction.op_register(operand)),
        OpKind::Memory => Input::Memory,
        _ => return,
    };
    inputs.push((input, demand.with(demand.mask & all_bits(instruction, operand))));
}

fn constant(instruction: &Instruction) -> Option<u64> {
    let last = instruction.op_count().checked_sub(1)?;
    Some(instruction.try_immediate(last).ok()? & all_bits(instruction, 0))
}

fn has_one_register_twice(instruction: &Instruction) -> bool {
    instruction.op0_register() != Register::None && instruction.op0_register() == instruction.op1_register()
}

/// A comparison with more than a byte may be about the upper bytes alone.
fn compared(instruction: &Instruction, demand: Demand) -> Demand {
    let is_narrow = match constant(instruction) {
        Some(constant) => constant <= 0xff || constant == all_bits(instruction, 0),
        None => all_bits(instruction, 0) != u64::MAX || instruction.mnemonic() == Mnemonic::Add,
    };
    Demand { may_be_extended: demand.may_be_extended && is_narrow, ..demand }
}

/// For an instruction that sets the flags which are demanded.
pub fn of_flags(instruction: &Instruction, flags: Demand, inputs: &mut Inputs) {
    use Mnemonic::*;
    let all = all_bits(instruction, 0);
    let (sign, read) = (all ^ all >> 1, flags.mask as u32);
    let of_value = match read {
        _ if read & RflagsBits::ZF != 0 => all,
        _ if read & RflagsBits::SF != 0 => sign,
        _ => 0,
    };
    let mut both = |demand| (0..2).for_each(|operand| add(inputs, instruction, operand, demand));
    match (instruction.mnemonic(), constant(instruction)) {
        (Cmp | Sub, _) if has_one_register_twice(instruction) => {}
        (Cmp | Sub, constant) => {
            // This is how the upper bit-fields of a word are tested.
            let ignored = match constant {
                Some(constant) if flags.mask & GREATER != 0 => constant.trailing_ones(),
                Some(constant) if flags.mask & LESS != 0 => constant.trailing_zeros(),
                Some(0) if read == RflagsBits::SF => u64::BITS,
                _ => 0,
            };
            both(compared(instruction, flags.with(all.checked_shl(ignored).unwrap_or(0) & all | sign)));
        }
        (Test | And | Or, _) if has_one_register_twice(instruction) => {
            add(inputs, instruction, 0, flags.with(of_value))
        }
        (Test, Some(constant)) => add(inputs, instruction, 0, flags.with(of_value & constant)),
        (Bt, Some(bit)) => add(inputs, instruction, 0, flags.with(1 << (bit % u64::from(all.count_ones().max(1))))),
        (Ucomiss | Comiss | Vucomiss | Vcomiss, _) => both(float(flags, FLOAT)),
        (Ucomisd | Comisd | Vucomisd | Vcomisd, _) => both(float(flags, DOUBLE)),
        (Add | Inc | Dec | Neg | And | Xor | Shl | Shr | Sar, _) if of_value != 0 => {
            of_result(instruction, flags.with(of_value), inputs);
        }
        _ => {}
    }
}

fn float(demand: Demand, mask: u64) -> Demand {
    Demand { mask, may_be_extended: false, ..demand }
}

/// For an instruction whose first operand is demanded. False if it is not followed.
pub fn of_result(instruction: &Instruction, result: Demand, inputs: &mut Inputs) -> bool {
    use Mnemonic::*;
    let (all, mask, count) = (all_bits(instruction, 0), result.mask, instruction.op_count());
    let mut from = |operands: std::ops::Range<u32>, demand: Demand| {
        operands.for_each(|operand| add(inputs, instruction, operand, demand));
    };
    let (last, last_two) = (count - 1..count, count.saturating_sub(2)..count);
    let sign = all ^ all >> 1;
    let shift = |constant: u64| (constant % if all == u64::MAX { 64 } else { 32 }) as u32;
    match (instruction.mnemonic(), constant(instruction)) {
        (Sub | Xor, _) if has_one_register_twice(instruction) => {}
        (Mov | Movzx | Movd | Movq | Vmovd | Vmovq | Movss | Movsd | Vmovss | Vmovsd, _) => from(last, result),
        (Movaps | Movapd | Movups | Movupd | Movdqa | Movdqu, _) => from(last, result),
        (Vmovaps | Vmovapd | Vmovups | Vmovupd | Vmovdqa | Vmovdqu, _) => from(last, result),
        (Movsx | Movsxd, _) => from(last, sign_extended(result, all_bits(instruction, 1))),
        (Add, _) if has_one_register_twice(instruction) => from(0..1, result.with(mask >> 1)),
        (Add | Sub, _) => from(0..2, compared(instruction, result)),
        (Inc | Dec | Neg | Not, _) => from(0..1, result),
        // Three of these insert a bit-field, and the old bits cancel.
        (Xor, constant) if constant.is_some() || mask == all => from(0..2, compared(instruction, result)),
        (And, Some(constant)) => from(0..1, result.with(mask & constant)),
        (Or, Some(constant)) if mask & constant == 0 || result.is_address => from(0..1, result.with(mask & !constant)),
        (Shl | Sal, Some(by)) => from(0..1, result.with(mask >> shift(by))),
        (Shr, Some(by)) => from(0..1, result.with(mask << shift(by))),
        (Sar, Some(by)) => {
            let is_sign_copied = mask & !(all >> shift(by)) != 0;
            from(0..1, result.with(mask << shift(by) | if is_sign_copied { sign } else { 0 }));
        }
        (Bswap, _) => from(0..1, result.with(mask.swap_bytes() >> all.leading_zeros())),
        (Imul, Some(factor)) => {
            from(1..2, result.with(up_to_highest(mask).checked_shr(factor.trailing_zeros()).unwrap_or(0)));
        }
        (Imul, None) if count == 2 => from(0..2, result.with(up_to_highest(mask))),
        (Addss | Subss | Mulss | Divss | Vaddss | Vsubss | Vmulss | Vdivss, _) => from(last_two, float(result, FLOAT)),
        (Addsd | Subsd | Mulsd | Divsd | Vaddsd | Vsubsd | Vmulsd | Vdivsd, _) => from(last_two, float(result, DOUBLE)),
        (Sqrtss | Cvtss2sd | Cvttss2si | Vsqrtss | Vcvtss2sd | Vcvttss2si, _) => from(last, float(result, FLOAT)),
        (Sqrtsd | Cvtsd2ss | Cvttsd2si | Vsqrtsd | Vcvtsd2ss | Vcvttsd2si, _) => from(last, float(result, DOUBLE)),
        (Cvtsi2ss | Cvtsi2sd | Vcvtsi2ss | Vcvtsi2sd, _) => from(last, result.with(u64::MAX)),
        (Lea, _) if !instruction.is_ip_rel_memory_operand() => {
            let index = result.with(mask >> instruction.memory_index_scale().ilog2());
            let is_doubled = instruction.memory_base() == instruction.memory_index() && index.mask == mask;
            let (index, base) = if is_doubled { (index.with(mask >> 1), result.with(0)) } else { (index, result) };
            let terms = [(instruction.memory_index(), index), (instruction.memory_base(), base)];
            inputs.extend(terms.map(|(register, demand)| (Input::Register(register), demand)));
        }
        (Lea, _) => {}
        (Sbb, _) if has_one_register_twice(instruction) => {
            inputs.push((Input::Flags, result.with(u64::from(RflagsBits::CF) | LESS)));
        }
        _ if instruction.condition_code() != ConditionCode::None => {
            let is_move = count == 2;
            inputs.extend((is_move || mask & 1 != 0).then(|| (Input::Flags, result.with(condition(instruction)))));
            return !is_move;
        }
        _ => return false,
    }
    true
}

fn sign_extended(result: Demand, source: u64) -> Demand {
    result.with(result.mask & source | if result.mask & !source != 0 { source ^ source >> 1 } else { 0 })
}

/// For an instruction that has `rax` or `rdx` as a result without naming it.
pub fn of_implied(instruction: &Instruction, result: Demand, inputs: &mut Inputs) {
    use Mnemonic::*;
    match instruction.mnemonic() {
        Cdqe => inputs.push((Input::Register(Register::EAX), sign_extended(result, ones(4)))),
        Cwde => inputs.push((Input::Register(Register::AX), sign_extended(result, ones(2)))),
        Mul | Imul | Div | Idiv => {
            add(inputs, instruction, 0, result.with(u64::MAX));
            inputs.push((Input::Register(Register::RAX), result.with(all_bits(instruction, 0))));
        }
        _ => {}
    }
}
