//! Two analyses of a function's data flow.

use crate::access::{RBP, RSP, Registers, bit, bit_of_number};
use crate::elf::Module;
use crate::function::{Flow, Function, Step, direct_target, instructions};
use crate::jumps::SCRATCH;
use crate::survey::Survey;
use heapward_wire::probes::site::{Kind, NO_REGISTER};
use iced_x86::{Instruction, Mnemonic, OpKind, Register, RflagsBits};

/// What a probe's comparison changes.
const STATUS: u32 = RflagsBits::OF | RflagsBits::SF | RflagsBits::ZF | RflagsBits::AF | RflagsBits::CF | RflagsBits::PF;

/// Code that needs more rounds is given the safe answer.
const ROUNDS: usize = 64;

/// The flags that an instruction is sure to set, or to leave undefined.
fn replaced_flags(instruction: &Instruction) -> u32 {
    use Mnemonic::*;
    let is_shift = matches!(instruction.mnemonic(), Shl | Sal | Shr | Sar | Rol | Ror | Rcl | Rcr | Shld | Shrd);
    let may_do_nothing = is_shift && instruction.op_kind(instruction.op_count() - 1) == OpKind::Register
        || instruction.is_string_instruction()
        || Flow::of(instruction) == Flow::Pinned;
    if may_do_nothing { 0 } else { instruction.rflags_modified() }
}

/// The flags that the code at `address` may read. The ABI passes none, but cold parts and assembly do.
pub fn needed_at(module: &Module, mut address: u64) -> u32 {
    let mut unset = STATUS;
    for _ in 0..4 {
        for instruction in instructions(module, address..u64::MAX).take(64) {
            if instruction.rflags_read() & unset != 0 {
                return STATUS;
            }
            unset &= !replaced_flags(&instruction);
            match Flow::of(&instruction) {
                Flow::Next if unset != 0 => {}
                // A compiler that sets some flags has no use for the others.
                _ if unset != STATUS => return 0,
                Flow::Jump => {
                    address = instruction.near_branch_target();
                    break;
                }
                _ => return 0,
            }
        }
    }
    unset
}

/// For each step, whether the flags before it may still be read.
pub fn live_flags(function: &Function, survey: &Survey, module: &Module) -> Vec<bool> {
    let steps = &function.steps;
    if steps.iter().all(|step| step.touch.is_none()) {
        return vec![true; steps.len()];
    }
    let on_return = if survey.return_flags.contains(function.range.start) { STATUS } else { 0 };
    let outside = |(index, step): (usize, &Step)| match direct_target(&step.instruction) {
        Some(target) if step.flow == Flow::Call => needed_at(module, target),
        Some(target) if step.target.is_none() => needed_at(module, target) | on_return,
        _ if matches!(step.flow, Flow::Return | Flow::IndirectJump) => on_return,
        _ if index + 1 == steps.len() && step.flow.may_go_on() && !step.flow.stays_in_place() => STATUS,
        _ => 0,
    };
    let outside: Vec<u32> = steps.iter().enumerate().map(outside).collect();
    let is_label = |address| survey.entries.contains(address) || survey.pointed_to.contains(address);
    let (mut live, mut at_labels) = (vec![0; steps.len()], 0);
    for _ in 0..ROUNDS {
        let mut has_changed = false;
        for (index, step) in steps.iter().enumerate().rev() {
            let after = match step.flow {
                Flow::Call => 0,
                Flow::IndirectJump => at_labels,
                _ => function.successors(index).fold(0, |after, next| after | live[next]),
            };
            let instruction = &step.instruction;
            let before = ((after | outside[index]) & !replaced_flags(instruction) | instruction.rflags_read()) & STATUS;
            if before != live[index] {
                (live[index], has_changed) = (before, true);
                at_labels |= if is_label(instruction.ip()) { before } else { 0 };
            }
        }
        if !has_changed {
            return live.into_iter().map(|flags| flags != 0).collect();
        }
    }
    vec![true; steps.len()]
}

pub fn sets_frame_pointer(instruction: &Instruction) -> bool {
    instruction.mnemonic() == Mnemonic::Mov
        && instruction.op0_register() == Register::RBP
        && instruction.op1_register() == Register::RSP
}

/// Forgets the accesses through a register that can only hold the address of a local or a global.
pub fn drop_accesses_outside_heap(function: &mut Function, survey: &Survey) {
    if function.steps.iter().all(|step| step.touch.is_none()) {
        return;
    }
    let is_epilogue = |step: &Step| matches!(step.instruction.mnemonic(), Mnemonic::Pop | Mnemonic::Leave);
    let mut changes = function.steps.iter().filter(|step| step.writes & RBP != 0 && !is_epilogue(step)).peekable();
    let has_frame = changes.peek().is_some() && changes.all(|step| sets_frame_pointer(&step.instruction));
    let always = RSP | if has_frame { RBP } else { 0 };
    let known = known_registers(function, survey, always);
    for (step, known) in function.steps.iter_mut().zip(known) {
        step.touch.take_if(|touch| {
            let (site, base) = (touch.site, bit_of_number(touch.site.base));
            // Compilers reach the heap from another array by adding the difference.
            let is_whole = site.index == NO_REGISTER || site.scale > 1 || base & always != 0;
            site.kind == Kind::PLAIN && base & known != 0 && is_whole
        });
    }
}

fn known_registers(function: &Function, survey: &Survey, always: Registers) -> Vec<Registers> {
    let has_labels = function.has_indirect_jump();
    let is_entry = |address| survey.entries.contains(address) || has_labels && survey.pointed_to.contains(address);
    let start = |step: &Step| if is_entry(step.instruction.ip()) { always } else { Registers::MAX };
    let mut known: Vec<Registers> = function.steps.iter().map(start).collect();
    for _ in 0..ROUNDS {
        let mut has_changed = false;
        for (index, step) in function.steps.iter().enumerate() {
            // Nothing has led here yet.
            if known[index] == Registers::MAX {
                continue;
            }
            let after = known_after(step, known[index]) | always;
            for next in function.successors(index) {
                has_changed |= next <= index && known[next] & !after != 0;
                known[next] &= after;
            }
        }
        if !has_changed {
            known.iter_mut().filter(|known| **known == Registers::MAX).for_each(|known| *known = always);
            return known;
        }
    }
    vec![always; known.len()]
}

fn known_after(step: &Step, known: Registers) -> Registers {
    let instruction = &step.instruction;
    let is_known = |register| bit(register) & known != 0;
    let result_is_known = match instruction.mnemonic() {
        _ if !instruction.op0_register().is_gpr64() => false,
        Mnemonic::Mov => is_known(instruction.op1_register()),
        Mnemonic::Lea if instruction.is_ip_rel_memory_operand() => true,
        Mnemonic::Lea => {
            let is_whole = instruction.memory_index() == Register::None || instruction.memory_index_scale() > 1;
            is_known(instruction.memory_base()) && is_whole
        }
        Mnemonic::Add | Mnemonic::Sub => is_known(instruction.op0_register()) && instruction.try_immediate(1).is_ok(),
        _ => false,
    };
    let changed = step.writes | if step.flow.stays_in_place() { SCRATCH } else { 0 };
    known & !changed | if result_is_known { bit(instruction.op0_register()) } else { 0 }
}
