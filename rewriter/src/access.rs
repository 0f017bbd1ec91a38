//! The memory that an instruction touches, if a probe can tell its address.

use heapward_wire::probes::site::{Access, Kind, NO_REGISTER, Site};
use iced_x86::{Instruction, Mnemonic, OpAccess, OpKind, Register};

/// A vector of 512 bits. Only instructions that save the processor's state touch more.
const WIDEST: usize = 64;

#[derive(Clone, Copy)]
pub struct Touch {
    pub site: Site,
    pub access: Access,
}

/// A bit for each general register, numbered as in machine code.
pub type Registers = u16;

pub const RCX: Registers = 1 << 1;
pub const RSP: Registers = 1 << 4;
pub const RBP: Registers = 1 << 5;

pub fn bit(register: Register) -> Registers {
    // iced's order, in which `ah` to `bh` follow `al` to `bl`.
    match register as usize {
        number @ 1..=4 => 1 << (number - 1),
        number @ 5..=20 => 1 << (number - 5),
        number @ 21..=68 => 1 << ((number - 21) % 16),
        _ => 0,
    }
}

pub fn bit_of_number(number: u8) -> Registers {
    if number == NO_REGISTER { 0 } else { 1 << (number % 16) }
}

pub fn is_write(access: OpAccess) -> bool {
    matches!(access, OpAccess::Write | OpAccess::CondWrite | OpAccess::ReadWrite | OpAccess::ReadCondWrite)
}

fn number(register: Register) -> u8 {
    if register == Register::None { NO_REGISTER } else { register.number() as u8 }
}

/// An access that may be the heap's, but whose bytes a probe cannot tell.
pub struct Unknown;

/// `None` also for what is never in the heap: globals, thread-locals and the stack. `memory` is the
/// operand that names it, and what is done with that.
#[inline]
pub fn touch(instruction: &Instruction, memory: Option<(u32, OpAccess)>) -> Result<Option<Touch>, Unknown> {
    match memory {
        None if !instruction.is_string_instruction() => Ok(None),
        Some((_, OpAccess::None | OpAccess::NoMemAccess)) => Ok(None),
        _ if matches!(instruction.segment_prefix(), Register::FS | Register::GS) => Ok(None),
        None => string(instruction).map(Some).ok_or(Unknown),
        Some((operand, access)) => through_operand(instruction, operand, access),
    }
}

fn through_operand(instruction: &Instruction, operand: u32, access: OpAccess) -> Result<Option<Touch>, Unknown> {
    let (base, index, displacement) = match instruction.op_kind(operand) {
        OpKind::MemorySegRDI => (Register::RDI, Register::None, 0),
        _ => (instruction.memory_base(), instruction.memory_index(), instruction.memory_displacement64() as i64),
    };
    let scale = instruction.memory_index_scale() as u8;
    // A 32-bit address has no base in this sense, and a displacement of another size.
    let is_index_alone = base == Register::None && index != Register::None && scale == 1;
    if !(base.is_gpr64() || is_index_alone && instruction.memory_displ_size() == 8)
        || base == Register::RSP
        || is_no_data(instruction)
    {
        return Ok(None);
    }
    let width = instruction.memory_size().size();
    // The last byte needs a displacement too, and a probe looks ahead from there.
    let is_near = i32::try_from(displacement + 2 * WIDEST as i64).is_ok();
    if !is_near || !(1..=WIDEST).contains(&width) || is_elsewhere(instruction) {
        return Err(Unknown);
    }
    let site = Site { base: number(base), index: number(index), scale, ..site_of(Kind::PLAIN) };
    let (displacement, writes) = (displacement as i32, is_write(access).into());
    let touch = Touch { site, access: Access { displacement, instruction: 0, width: width as u8, writes } };
    with_lanes(instruction, touch).map(Some).ok_or(Unknown)
}

fn is_no_data(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    matches!(instruction.mnemonic(), Clflush | Clflushopt | Clwb | Cldemote | Reservednop)
}

pub fn site_of(kind: Kind) -> Site {
    Site { kind, base: NO_REGISTER, index: NO_REGISTER, scale: 1, accesses: 1, mask: 0, lanes: 1, index_width: 0 }
}

/// Whether the operand is not what the instruction reads or writes.
fn is_elsewhere(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    match instruction.mnemonic() {
        Bt | Bts | Btr | Btc => instruction.op1_kind() == OpKind::Register,
        Xlatb | Maskmovq | Movdir64b | Enqcmd => true,
        _ => false,
    }
}

fn string(instruction: &Instruction) -> Option<Touch> {
    use Mnemonic::*;
    let (while_equal, while_different) = (instruction.has_repe_prefix(), instruction.has_repne_prefix());
    let kind = match instruction.mnemonic() {
        Movsb | Movsw | Movsd | Movsq => Kind::MOVE_STRING,
        Stosb | Stosw | Stosd | Stosq => Kind::STORE_STRING,
        Lodsb | Lodsw | Lodsd | Lodsq => Kind::LOAD_STRING,
        Cmpsb | Cmpsw | Cmpsd | Cmpsq if !while_different => Kind::COMPARE_STRING,
        Scasb | Scasw | Scasd | Scasq if !while_equal => Kind::SCAN_STRING,
        _ => return None,
    };
    let is_short = |kind| matches!(kind, OpKind::MemorySegESI | OpKind::MemoryESEDI);
    (!instruction.op_kinds().any(is_short)).then_some(())?;
    let site = Site { lanes: (!while_equal && !while_different).into(), ..site_of(kind) };
    let width = instruction.memory_size().size() as u8;
    Some(Touch { site, access: Access { displacement: 0, instruction: 0, width, writes: 0 } })
}

/// Lanes that are off may lie anywhere. Where it is unclear which bytes a mask governs, none is probed.
fn with_lanes(instruction: &Instruction, mut touch: Touch) -> Option<Touch> {
    use Mnemonic::*;
    let (site, whole) = (&mut touch.site, touch.access.width);
    let lane = match instruction.mnemonic() {
        Maskmovdqu | Vmaskmovdqu | Vmovdqu8 => 1,
        Vmovdqu16 => 2,
        Vmaskmovps | Vpmaskmovd | Vmovdqu32 | Vmovdqa32 | Vmovups | Vmovaps | Vmovss => 4,
        Vmaskmovpd | Vpmaskmovq | Vmovdqu64 | Vmovdqa64 | Vmovupd | Vmovapd | Vmovsd => 8,
        // One element for all lanes is read if any is on.
        _ if instruction.is_broadcast() => 0,
        // Each element of these goes to or comes from the lane of the same number.
        Vaddps | Vaddpd | Vsubps | Vsubpd | Vmulps | Vmulpd | Vdivps | Vdivpd | Vminps | Vminpd | Vmaxps | Vmaxpd
        | Vaddss | Vaddsd | Vsubss | Vsubsd | Vmulss | Vmulsd | Vdivss | Vdivsd | Vcmpps | Vcmppd | Vfmadd132ps
        | Vfmadd213ps | Vfmadd231ps | Vfmadd132pd | Vfmadd213pd | Vfmadd231pd | Vpaddb | Vpaddw | Vpaddd | Vpaddq
        | Vpsubb | Vpsubw | Vpsubd | Vpsubq | Vpmullw | Vpmulld | Vpmullq | Vpandd | Vpandq | Vpord | Vporq
        | Vpxord | Vpxorq | Vpcmpeqb | Vpcmpeqw | Vpcmpeqd | Vpcmpeqq | Vpcmpgtb | Vpcmpgtw | Vpcmpgtd | Vpcmpgtq
        | Vpcmpb | Vpcmpw | Vpcmpd | Vpcmpq | Vpcmpub | Vpcmpuw | Vpcmpud | Vpcmpuq | Vpmovzxbw | Vpmovzxbd
        | Vpmovzxbq | Vpmovzxwd | Vpmovzxwq | Vpmovzxdq | Vpmovsxbw | Vpmovsxbd | Vpmovsxbq | Vpmovsxwd | Vpmovsxwq
        | Vpmovsxdq | Vpmovwb | Vpmovdb | Vpmovdw | Vpmovqb | Vpmovqw | Vpmovqd => {
            instruction.memory_size().element_size() as u8
        }
        _ => 0,
    };
    (site.kind, site.mask) = match instruction.mnemonic() {
        _ if instruction.op_mask() != Register::None => (Kind::BIT_MASKED, number(instruction.op_mask())),
        _ if instruction.is_vsib() => (Kind::SIGN_MASKED, number(instruction.op2_register())),
        Maskmovdqu | Vmaskmovdqu => (Kind::SIGN_MASKED, number(instruction.op2_register())),
        Vmaskmovps | Vmaskmovpd | Vpmaskmovd | Vpmaskmovq => (Kind::SIGN_MASKED, number(instruction.op1_register())),
        _ => return (site.index == NO_REGISTER || instruction.memory_index().is_gpr64()).then_some(touch),
    };
    if instruction.is_vsib() {
        site.index_width = if instruction.is_vsib64() { 8 } else { 4 };
        let data = (0..instruction.op_count()).map(|operand| instruction.op_register(operand));
        let data = data.into_iter().find(|register| register.is_vector_register())?.size() as u8;
        site.lanes = (instruction.memory_index().size() as u8 / site.index_width).min(data / whole);
    } else {
        (site.lanes, touch.access.width) = (whole.checked_div(lane)?, lane);
    }
    Some(touch)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_register_has_the_bit_of_its_whole() {
        for register in Register::values() {
            assert_eq!(bit(register), if register.is_gpr() { 1 << register.full_register().number() } else { 0 });
        }
    }
}
