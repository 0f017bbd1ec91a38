//! Decodes just enough of an instruction to find the address that it uses. The kernel gives none
//! for a general protection fault, which is what a non-canonical address raises.

use libc::{
    REG_R8, REG_R9, REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15, REG_RAX, REG_RBP, REG_RBX, REG_RCX, REG_RDI,
    REG_RDX, REG_RSI, REG_RSP,
};

pub const LONGEST: usize = 15;

/// The general registers, by the numbers that instructions give them.
pub type Registers = [usize; 16];

pub const RSP: usize = 4;
pub const RBP: usize = 5;
const RSI: usize = 6;
const RDI: usize = 7;

pub fn registers(context: &libc::ucontext_t) -> Registers {
    let order = [
        REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9, REG_R10, REG_R11,
        REG_R12, REG_R13, REG_R14, REG_R15,
    ];
    order.map(|index| context.uc_mcontext.gregs[index as usize] as usize)
}

pub fn is_canonical(addr: usize) -> bool {
    matches!(addr as isize >> 47, 0 | -1)
}

/// `base + index * scale + displacement`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory {
    pub base: Option<usize>,
    pub index: Option<usize>,
    scale: usize,
    displacement: isize,
}

impl Memory {
    const fn at(register: usize) -> Self {
        Self { base: Some(register), index: None, scale: 1, displacement: 0 }
    }

    pub fn address(self, registers: &Registers) -> usize {
        let value = |register: Option<usize>| register.map_or(0, |number| registers[number]);
        let scaled = value(self.index).wrapping_mul(self.scale);
        let sum = value(self.base).wrapping_add(scaled);
        sum.wrapping_add_signed(self.displacement)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    /// Moves a whole word into the register.
    Load(usize, Memory),
    Read(Memory),
    Write(Memory),
    Copy {
        from: Memory,
        to: Memory,
    },
    /// A call, jump or return to the address stored there.
    JumpThrough(Memory),
    JumpToRegister(usize),
    /// Makes two whole registers equal.
    Move([usize; 2]),
}

struct Opcode {
    /// 0 for one-byte opcodes, 1 after `0f`, 2 after `0f 38`, 3 after `0f 3a`.
    map: u8,
    code: u8,
    /// The bits W, R, X and B, as in a REX prefix.
    rex: u8,
}

/// `None` if the instruction is none of these. The result for an instruction
/// without a ModRM byte, other than a return or string instruction, means nothing.
pub fn decode(bytes: &[u8]) -> Option<Instruction> {
    let mut bytes = bytes.iter().copied();
    let Opcode { map, code, rex } = opcode(&mut bytes)?;
    let (from, to) = (Memory::at(RSI), Memory::at(RDI));
    match (map, code) {
        (0, 0xc2 | 0xc3) => return Some(Instruction::JumpThrough(Memory::at(RSP))),
        (0, 0xa4..=0xa7) => return Some(Instruction::Copy { from, to }),
        (0, 0xaa | 0xab) => return Some(Instruction::Write(to)),
        (0, 0xac | 0xad) => return Some(Instruction::Read(from)),
        (0, 0xae | 0xaf) => return Some(Instruction::Read(to)),
        _ => {}
    }
    let modrm = bytes.next()?;
    let field = modrm >> 3 & 7;
    let is_jump = (map, code) == (0, 0xff) && matches!(field, 2 | 4);
    if modrm >> 6 == 3 {
        if map == 0 && matches!(code, 0x89 | 0x8b) && rex & 8 != 0 {
            return Some(Instruction::Move([extended(modrm, rex), extended(field, rex >> 2)]));
        }
        return is_jump.then(|| Instruction::JumpToRegister(extended(modrm, rex)));
    }
    let memory = memory(modrm, rex, &mut bytes)?;
    let writes = match map {
        // Arithmetic into memory, but not its comparisons.
        0 if code < 0x38 => code & 6 == 0,
        0 if matches!(code, 0x80..=0x83) => field != 7,
        0 if matches!(code, 0xfe | 0xff) => field < 2,
        0 => matches!(code, 0x86..=0x89 | 0xc0 | 0xc1 | 0xc6 | 0xc7 | 0xd0..=0xd3),
        1 => matches!(
            code,
            0x11 | 0x13 | 0x17 | 0x29 | 0x2b | 0x7f | 0x90..=0x9f | 0xb0 | 0xb1 | 0xc0 | 0xc1 | 0xd6 | 0xe7
        ),
        _ => false,
    };
    Some(match (map, code) {
        _ if is_jump => Instruction::JumpThrough(memory),
        _ if writes => Instruction::Write(memory),
        (0, 0x8b) if rex & 8 != 0 => Instruction::Load(extended(field, rex >> 2), memory),
        _ => Instruction::Read(memory),
    })
}

fn opcode(bytes: &mut impl Iterator<Item = u8>) -> Option<Opcode> {
    let is_prefix = |byte: &u8| matches!(byte, 0x26 | 0x2e | 0x36 | 0x3e | 0x64..=0x67 | 0xf0 | 0xf2 | 0xf3);
    let (mut code, mut rex) = (bytes.find(|byte| !is_prefix(byte))?, 0);
    if code & 0xf0 == 0x40 {
        (rex, code) = (code & 15, bytes.next()?);
    }
    let mut map = 0;
    match code {
        0x0f => {
            (map, code) = match bytes.next()? {
                0x38 => (2, bytes.next()?),
                0x3a => (3, bytes.next()?),
                code => (1, code),
            }
        }
        // The short VEX prefix, the long one, and EVEX. The latter two hold R, X and B inverted.
        0xc5 => (map, code) = (1, bytes.nth(1)?),
        0xc4 | 0x62 => {
            let first = bytes.next()?;
            (map, rex) = (first & 7, !first >> 5);
            code = bytes.nth(if code == 0x62 { 2 } else { 1 })?;
        }
        _ => {}
    }
    Some(Opcode { map, code, rex })
}

/// A register's number, from three bits of `low` and the lowest of `high`.
fn extended(low: u8, high: u8) -> usize {
    usize::from(low & 7 | (high & 1) << 3)
}

/// EVEX scales a short displacement by the vector's size, which this does not.
fn memory(modrm: u8, rex: u8, bytes: &mut impl Iterator<Item = u8>) -> Option<Memory> {
    let mode = modrm >> 6;
    let mut memory = Memory::at(extended(modrm, rex));
    match modrm & 7 {
        // Relative to the instruction itself.
        5 if mode == 0 => return None,
        4 => {
            let sib = bytes.next()?;
            memory.base = (mode != 0 || sib & 7 != 5).then(|| extended(sib, rex));
            memory.index = Some(extended(sib >> 3, rex >> 1)).filter(|&index| index != RSP);
            memory.scale = 1 << (sib >> 6);
        }
        _ => {}
    }
    if mode == 1 {
        memory.displacement = (bytes.next()? as i8).into();
    } else if mode == 2 || memory.base.is_none() {
        let word = [bytes.next()?, bytes.next()?, bytes.next()?, bytes.next()?];
        memory.displacement = i32::from_le_bytes(word) as isize;
    }
    Some(memory)
}

#[cfg(test)]
mod tests {
    use super::Instruction::*;
    use super::*;

    /// What the assembler makes of `$text`.
    macro_rules! assembled {
        ($text:literal) => {{
            let (start, end): (*const u8, *const u8);
            // SAFETY: the instruction is jumped over, and its bytes are readable.
            unsafe {
                core::arch::asm!(
                    "lea {}, [rip + 2f]", "lea {}, [rip + 3f]", "jmp 3f", "2:", $text, "3:",
                    out(reg) start, out(reg) end,
                );
                core::slice::from_raw_parts(start, end as usize - start as usize)
            }
        }};
    }

    #[test]
    fn addresses_and_directions_are_those_that_were_assembled() {
        let memory = |base, index, scale, displacement| Memory { base, index, scale, displacement };
        let at = Memory::at;
        let cases = [
            (assembled!("mov r9, [rbx - 8]"), Load(9, memory(Some(3), None, 1, -8))),
            (assembled!("mov eax, [r13 + 4 * r12 + 4096]"), Read(memory(Some(13), Some(12), 4, 4096))),
            (assembled!("mov [8 * rcx + 16], al"), Write(memory(None, Some(1), 8, 16))),
            (assembled!("lock add word ptr [r12], 1"), Write(at(12))),
            (assembled!("cmp byte ptr [rdi], 0"), Read(at(7))),
            (assembled!("movzx eax, byte ptr [rsi]"), Read(at(6))),
            (assembled!("pshufb xmm0, [r8]"), Read(at(8))),
            (assembled!("vpcmpeqb ymm1, ymm0, [rdi]"), Read(at(7))),
            (assembled!("vmovdqu [r10], ymm0"), Write(at(10))),
            (assembled!("vmovdqu64 zmm16, [r11 + r9]"), Read(memory(Some(11), Some(9), 1, 0))),
            (assembled!("rep stosq"), Write(at(7))),
            (assembled!("rep movsb"), Copy { from: at(6), to: at(7) }),
            (assembled!("call [rax]"), JumpThrough(at(0))),
            (assembled!("jmp r11"), JumpToRegister(11)),
            (assembled!("mov r12, rdi"), Move([12, 7])),
            (assembled!("ret"), JumpThrough(at(4))),
        ];
        for (bytes, expected) in cases {
            assert_eq!(decode(bytes), Some(expected), "{bytes:x?}");
        }
        assert_eq!(decode(assembled!("mov rax, [rip + 8]")), None);
        assert_eq!(decode(assembled!("mov eax, ebx")), None);
    }
}
