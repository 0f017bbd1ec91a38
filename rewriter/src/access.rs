//! The memory that an instruction touches, if a probe can tell its address.

use heapward_wire::probes::site::{Access, Kind, NO_REGISTER, Site};
use iced_x86::{CodeSize, Instruction, InstructionInfo, Mnemonic, OpAccess, OpKind, Register};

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
    if register.is_gpr() { 1 << register.full_register().number() } else { 0 }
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

/// `None` also for what is never in the heap: globals, thread-locals and the stack.
pub fn touch(instruction: &Instruction, info: &InstructionInfo) -> Option<Touch> {
    if matches!(instruction.segment_prefix(), Register::FS | Register::GS)
        || info.used_memory().iter().any(|memory| memory.address_size() != CodeSize::Code64)
    {
        return None;
    }
    if instruction.is_string_instruction() {
        return string(instruction);
    }
    let is_memory = |&operand: &u32| matches!(instruction.op_kind(operand), OpKind::Memory | OpKind::MemorySegRDI);
    let operand = (0..instruction.op_count()).find(is_memory)?;
    let access = info.op_access(operand);
    let (base, index, displacement) = match instruction.op_kind(operand) {
        OpKind::MemorySegRDI => (Register::RDI, Register::None, 0),
        _ => (instruction.memory_base(), instruction.memory_index(), instruction.memory_displacement64() as i64),
    };
    let scale = instruction.memory_index_scale() as u8;
    let has_pointer = base.is_gpr64() || base == Register::None && index != Register::None && scale == 1;
    let width = instruction.memory_size().size();
    if matches!(access, OpAccess::None | OpAccess::NoMemAccess)
        || !has_pointer
        || base == Register::RSP
        || !(1..=WIDEST).contains(&width)
        || is_elsewhere(instruction)
    {
        return None;
    }
    // The last byte needs a displacement too.
    i32::try_from(displacement + WIDEST as i64).ok()?;
    let site = Site { base: number(base), index: number(index), scale, ..site_of(Kind::PLAIN) };
    let (displacement, writes) = (displacement.try_into().ok()?, is_write(access).into());
    with_lanes(instruction, Touch { site, access: Access { displacement, instruction: 0, width: width as u8, writes } })
}

fn site_of(kind: Kind) -> Site {
    Site { kind, base: NO_REGISTER, index: NO_REGISTER, scale: 1, accesses: 1, mask: 0, lanes: 1, index_width: 0 }
}

/// Whether the operand is not what the instruction reads or writes.
fn is_elsewhere(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    match instruction.mnemonic() {
        Bt | Bts | Btr | Btc => instruction.op1_kind() == OpKind::Register,
        Xlatb | Maskmovq | Clflush | Clflushopt | Clwb | Cldemote | Movdir64b | Enqcmd => true,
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
