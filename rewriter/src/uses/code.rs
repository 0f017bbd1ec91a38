//! The code of a probe that looks for the fills. It borrows `rcx`, and leaves the flags alone.
//!
//! ```text
//! mov   ecx, [rdi + 8]        ; the whole operand, so that the library can read it too
//! bswap ecx
//! movzx ecx, cl               ; one byte that matters
//! lea   ecx, [rcx - 0xa1]
//! jrcxz 1f
//! lea   ecx, [rcx + 0xa1 - 0x5e]
//! 1: jrcxz stub
//! ```

use crate::access::{RCX, bit_of_number};
use crate::probes::{JRCXZ, close_saving, open_saving};
use heapward_wire::probes::site::{NO_REGISTER, RED_ZONE, Site};
use heapward_wire::probes::uses::{FILLS, Operand, Use};
use iced_x86::{Code, Encoder, Instruction, MemoryOperand, Register};

const RELOAD_RCX: [u8; 4] = [0x48, 0x8b, 0x0c, 0x24];
/// `lea ecx, [rcx + d]`, without `d`.
const ADD_TO_ECX: [u8; 2] = [0x8d, 0x89];
const CLEAR_ECX: [u8; 5] = [0xb9, 0, 0, 0, 0];
const SWAP_ECX: [u8; 2] = [0x0f, 0xc9];
const SWAP_RCX: [u8; 3] = [0x48, 0x0f, 0xc9];
/// `movzx ecx, cl` and `movzx ecx, ch`
const TAKE_BYTE: [[u8; 3]; 2] = [[0x0f, 0xb6, 0xc9], [0x0f, 0xb6, 0xcd]];

/// `None` if the operand cannot be encoded.
pub fn assemble(site: &Site, what: &Use, encoder: &mut Encoder) -> Option<Vec<u8>> {
    let load = load(site, what, encoder)?;
    let mut code = Vec::new();
    open_saving(&mut code);
    let whole = what.mask.to_le_bytes().iter().rposition(|&byte| byte == 0xff);
    // A global would need a fixup, and a part of a byte a mask. The library sees every value of these.
    let Some(whole) = whole.filter(|_| what.operand != Operand::GLOBAL) else {
        code.extend(load.into_iter().chain(CLEAR_ECX));
        close_saving(&mut code);
        return Some(code);
    };
    let mut skips = Vec::new();
    for byte in [whole].into_iter().chain((what.admits_extension() && whole != 0).then_some(0)) {
        if !skips.is_empty() && (bit_of_number(site.base) | bit_of_number(site.index)) & RCX != 0 {
            code.extend(RELOAD_RCX);
        }
        code.extend(&load);
        let (swaps, half): (&[&[u8]], _) = match byte {
            0 | 1 => (&[], byte),
            2 | 3 => (&[&SWAP_ECX], 3 - byte),
            4 | 5 => (&[&SWAP_RCX, &SWAP_ECX], byte - 4),
            _ => (&[&SWAP_RCX], 7 - byte),
        };
        code.extend(swaps.concat().into_iter().chain(TAKE_BYTE[half]));
        let [first, second] = FILLS.map(i32::from);
        for addend in [-first, first - second] {
            code.extend(ADD_TO_ECX.into_iter().chain(addend.to_le_bytes()).chain([JRCXZ, 0]));
            skips.push(code.len());
        }
    }
    // A match skips to the last branch, which is then taken too.
    code.truncate(skips.pop()? - 2);
    for end in skips {
        code[end - 1] = (code.len() - end) as u8;
    }
    close_saving(&mut code);
    Some(code)
}

/// Puts the operand in `rcx`.
fn load(site: &Site, what: &Use, encoder: &mut Encoder) -> Option<Vec<u8>> {
    let general = |number| if number == NO_REGISTER { Register::None } else { Register::RAX + u32::from(number) };
    let (base, index) = (general(site.base), general(site.index));
    let instruction = match what.operand {
        Operand::GENERAL => Instruction::with2(Code::Mov_r64_rm64, Register::RCX, base),
        Operand::VECTOR => {
            Instruction::with2(Code::Movq_rm64_xmm, Register::RCX, Register::XMM0 + u32::from(site.base))
        }
        Operand::MEMORY => {
            let pushed = if base == Register::RSP { RED_ZONE + size_of::<u64>() } else { 0 };
            let displacement = what.displacement.checked_add(pushed as i32)?;
            // The encoder takes 1 for the shortest form that fits, and 8 for one without a base.
            let size = if base == Register::None { 8 } else { 1 };
            let memory =
                MemoryOperand::new(base, index, site.scale.into(), displacement.into(), size, false, Register::None);
            match what.width {
                1 => Instruction::with2(Code::Movzx_r32_rm8, Register::ECX, memory),
                2 => Instruction::with2(Code::Movzx_r32_rm16, Register::ECX, memory),
                4 => Instruction::with2(Code::Mov_r32_rm32, Register::ECX, memory),
                _ => Instruction::with2(Code::Mov_r64_rm64, Register::RCX, memory),
            }
        }
        _ => return Some(Vec::new()),
    };
    let encoded = instruction.and_then(|instruction| encoder.encode(&instruction, 0));
    let code = encoder.take_buffer();
    encoded.ok().map(|_| code)
}
