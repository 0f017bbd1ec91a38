//! Decodes all of a module's code once, and notes what it refers to.

use crate::elf::Module;
use crate::flow::{STATUS, replaced_flags};
use crate::function::{Flow, decode_into, direct_target, instructions, is_padding};
use crate::survey::{Extent, Survey};
use heapward_wire::probes::image::MARGIN;
use iced_x86::{Instruction, Mnemonic, OpKind, Register};
use std::ops::Range;

/// How many instructions after a call may be the first to use its flags.
const FLAGS_REACH: usize = 32;

#[derive(Default)]
pub struct References {
    /// Jumps and calls that leave their function or miss an instruction, as (from, to).
    pub branches: Vec<(u64, u64)>,
    /// Those after which a function may return with another's flags, in order.
    pub flag_sources: Vec<(u64, u64)>,
    /// Calls after which their flags are read.
    pub flag_readers: Vec<u64>,
    /// Addresses that `lea` takes, and immediates that may be the code's, as (from, to, by `lea`).
    pub addresses: Vec<(u64, u64, bool)>,
    /// What is read or written in the code.
    pub operands: Vec<u64>,
    /// Functions with a jump through a register.
    pub jumpers: Vec<u64>,
}

/// Adds the `described` functions to `survey`. One that does not decode becomes a gap.
pub fn collect(survey: &mut Survey, module: &Module, described: &[Range<u64>]) -> References {
    let (mut found, mut decoded) = (References::default(), Vec::new());
    for range in described {
        if decode_into(&mut decoded, module, range.clone()) {
            found.add_function(survey, module, range.clone(), &decoded);
        }
    }
    found.sweep_gaps(survey, module, described);
    found
}

impl References {
    fn add_function(&mut self, survey: &mut Survey, module: &Module, range: Range<u64>, decoded: &[Instruction]) {
        decoded.iter().for_each(|instruction| survey.instructions.insert(instruction.ip()));
        survey.entries.insert(range.start);
        let reach = module.range.start.wrapping_sub(MARGIN);
        let is_in_reach = |address: u64| address.wrapping_sub(reach) < module.extent() + 2 * MARGIN;
        let mut is_left_alone = false;
        for (index, instruction) in decoded.iter().enumerate() {
            if let Some(target) = direct_target(instruction) {
                if instruction.is_call_near() {
                    self.add_call(survey, decoded, index, target);
                } else if !range.contains(&target) || !survey.instructions.contains(target) {
                    self.branches.push((instruction.ip(), target));
                    self.flag_sources.push((instruction.ip(), target));
                }
                is_left_alone |= !is_in_reach(target);
                continue;
            } else if instruction.is_ip_rel_memory_operand() {
                let is_short = instruction.memory_base() != Register::RIP;
                is_left_alone |= is_short || !is_in_reach(instruction.ip_rel_memory_address());
            } else if instruction.op0_kind() == OpKind::Register && instruction.is_jmp_near_indirect() {
                self.jumpers.push(range.start);
            }
            self.add_operands(module, instruction);
        }
        if let Some(last) = decoded.last().filter(|last| matches!(Flow::of(last), Flow::Next | Flow::Branch)) {
            self.flag_sources.push((last.ip(), range.end));
        }
        survey.functions.push(Extent { range, is_left_alone });
    }

    fn add_call(&mut self, survey: &mut Survey, decoded: &[Instruction], index: usize, target: u64) {
        let call = &decoded[index];
        self.branches.push((call.ip(), target));
        match fate_of_flags(decoded, index + 1) {
            Flags::Read => self.flag_readers.push(target),
            Flags::Returned => self.flag_sources.push((call.ip(), target)),
            Flags::Dead => {}
        }
        // With split stacks, `__morestack` calls what follows the `ret` after its own call.
        if let Some(next) = decoded.get(index + 1).filter(|next| next.mnemonic() == Mnemonic::Ret) {
            let sets_size = |before: &Instruction| before.op0_register().full_register() == Register::R11;
            if decoded[..index].iter().rev().take(4).any(sets_size) {
                survey.entries.insert(next.next_ip());
            }
        }
        match find(decoded, target).map(|called| &decoded[called..]) {
            // A call over data is a way to take its address.
            Some([pop, ..]) if pop.mnemonic() == Mnemonic::Pop && target > call.next_ip() => {
                self.operands.push(call.next_ip())
            }
            Some([store, next, ..])
                if store.mnemonic() == Mnemonic::Mov
                    && store.memory_base() == Register::RSP
                    && store.op0_kind() == OpKind::Memory
                    && next.mnemonic() == Mnemonic::Ret =>
            {
                survey.thunks.insert(call.ip())
            }
            _ => {}
        }
    }

    /// Code between the functions runs as it is, but may jump into them.
    fn sweep_gaps(&mut self, survey: &mut Survey, module: &Module, described: &[Range<u64>]) {
        let text = module.section(".text");
        let ends = described.iter().chain(&text).flat_map(|range| [range.start, range.end]);
        let (first, last) = (ends.clone().min().unwrap_or(0), ends.max().unwrap_or(0));
        for gap in survey.gaps(module) {
            let is_counted = |address| text.as_ref().is_none_or(|text| text.contains(&address));
            for instruction in instructions(module, gap.start.max(first)..gap.end.min(last)) {
                if !is_padding(&instruction) && is_counted(instruction.ip()) {
                    survey.unknown_bytes += instruction.len() as u32;
                }
                // This may be data, so a target proves nothing against a function.
                direct_target(&instruction).inspect(|&target| survey.entries.insert(target));
                if instruction.mnemonic() == Mnemonic::Lea {
                    self.add_operands(module, &instruction);
                }
            }
        }
    }

    fn add_operands(&mut self, module: &Module, instruction: &Instruction) {
        let (from, is_lea) = (instruction.ip(), instruction.mnemonic() == Mnemonic::Lea);
        let address = instruction.memory_displacement64();
        if instruction.is_ip_rel_memory_operand() {
            if is_lea {
                self.addresses.push((from, address, true));
            } else if module.code.contains(&address) {
                self.operands.push(address);
            }
        } else if module.is_fixed && module.code.contains(&address) && has_memory_operand(instruction) {
            if is_lea { self.addresses.push((from, address, false)) } else { self.operands.push(address) }
        }
        if module.is_fixed {
            let values = immediates(instruction).filter(|value| module.code.contains(value));
            self.addresses.extend(values.map(|value| (from, value, false)));
        }
    }
}

fn has_memory_operand(instruction: &Instruction) -> bool {
    instruction.op_kinds().any(|kind| kind == OpKind::Memory)
}

/// The one that is wide enough to be an address.
pub fn immediates(instruction: &Instruction) -> impl Iterator<Item = u64> {
    let kinds = [instruction.op0_kind(), instruction.op1_kind()];
    let is_wide = |kind| matches!(kind, OpKind::Immediate32 | OpKind::Immediate32to64 | OpKind::Immediate64);
    kinds.into_iter().position(is_wide).map(|operand| instruction.immediate(operand as u32)).into_iter()
}

fn find(decoded: &[Instruction], address: u64) -> Option<usize> {
    (decoded.first()?.ip()..=decoded.last()?.ip()).contains(&address).then_some(())?;
    decoded.binary_search_by_key(&address, Instruction::ip).ok()
}

enum Flags {
    Read,
    Returned,
    Dead,
}

/// What the code from `index` on does with the flags that it starts with.
fn fate_of_flags(decoded: &[Instruction], mut index: usize) -> Flags {
    let mut unset = STATUS;
    for _ in 0..FLAGS_REACH {
        let Some(instruction) = decoded.get(index) else { break };
        if instruction.rflags_read() & unset != 0 {
            return Flags::Read;
        }
        unset &= !replaced_flags(instruction);
        index = match Flow::of(instruction) {
            _ if unset == 0 => break,
            Flow::Next | Flow::Branch => index + 1,
            Flow::Jump => match find(decoded, instruction.near_branch_target()) {
                Some(target) => target,
                None => return Flags::Returned,
            },
            Flow::Return => return Flags::Returned,
            _ => break,
        };
    }
    Flags::Dead
}
