//! Two analyses of a function's data flow.

use crate::access::{RBP, RSP, Registers, bit, bit_of_number};
use crate::elf::Module;
use crate::function::{Flow, Function, Step, direct_target, instructions};
use crate::jumps::SCRATCH;
use crate::survey::Survey;
use heapward_wire::probes::site::{Kind, NO_REGISTER};
use iced_x86::{Instruction, Mnemonic, OpKind, Register, RflagsBits};

/// What a probe's comparison changes.
pub const STATUS: u32 =
    RflagsBits::OF | RflagsBits::SF | RflagsBits::ZF | RflagsBits::AF | RflagsBits::CF | RflagsBits::PF;

/// Code that needs more rounds is given the safe answer.
const ROUNDS: usize = 64;

/// The flags that an instruction is sure to set, or to leave undefined.
pub fn replaced_flags(instruction: &Instruction) -> u32 {
    use Mnemonic::*;
    let modified = instruction.rflags_modified();
    if modified == 0 {
        return 0;
    }
    let is_shift = matches!(instruction.mnemonic(), Shl | Sal | Shr | Sar | Rol | Ror | Rcl | Rcr | Shld | Shrd);
    let may_do_nothing = is_shift && instruction.op_kind(instruction.op_count() - 1) == OpKind::Register
        || instruction.is_string_instruction()
        || Flow::of(instruction) == Flow::Pinned;
    if may_do_nothing { 0 } else { modified }
}

/// The flags that the code at `address` may read. The ABI passes none, but cold parts and assembly do.
pub fn needed_at(module: &Module, mut address: u64) -> u32 {
    let (mut unset, mut has_called) = (STATUS, false);
    for _ in 0..4 {
        for instruction in instructions(module, address..u64::MAX).take(64) {
            if instruction.rflags_read() & unset != 0 {
                return STATUS;
            }
            unset &= !replaced_flags(&instruction);
            match Flow::of(&instruction) {
                _ if unset == 0 => return 0,
                Flow::Next => {}
                // What it calls may keep them.
                Flow::Call if !has_called => has_called = true,
                // As in a loop that counts with `dec` to keep the carry.
                Flow::Branch => return unset,
                Flow::Pinned if direct_target(&instruction).is_some() => return unset,
                Flow::Pinned if instruction.mnemonic() == Mnemonic::Syscall => {}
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
    let needed_by = |target| if survey.needs_flags.contains(target) { STATUS } else { 0 };
    let effect = |step: &Step| {
        let outside = match direct_target(&step.instruction) {
            Some(target) if step.flow == Flow::Call => needed_by(target),
            Some(target) if step.target.is_none() => needed_by(target) | on_return,
            _ if matches!(step.flow, Flow::Return | Flow::IndirectJump) => on_return,
            _ => 0,
        };
        let kept = STATUS & !replaced_flags(&step.instruction);
        (kept, outside & kept | step.instruction.rflags_read() & STATUS)
    };
    // The flags that each step may keep, and those that it needs whatever follows in the function.
    let mut effects: Vec<(u32, u32)> = steps.iter().map(effect).collect();
    if let Some(((kept, needed), last)) = effects.last_mut().zip(steps.last()).filter(|it| it.1.flow.may_go_on()) {
        *needed |= *kept & if last.flow.stays_in_place() { needed_at(module, function.range.end) } else { STATUS };
    }
    let is_label = |address| survey.entries.contains(address) || survey.pointed_to.contains(address);
    let (mut live, mut at_labels) = (vec![0; steps.len()], 0);
    for _ in 0..ROUNDS {
        let mut has_changed = false;
        for (index, step) in steps.iter().enumerate().rev() {
            // A function in assembly may keep its caller's flags.
            let after = match step.flow {
                Flow::IndirectJump => at_labels,
                _ => function.successors(index).fold(0, |after, next| after | live[next]),
            };
            let before = after & effects[index].0 | effects[index].1;
            if before != live[index] {
                (live[index], has_changed) = (before, true);
                at_labels |= if is_label(step.instruction.ip()) { before } else { 0 };
            }
        }
        // Only a jump back can bring news to a step that this round has passed.
        has_changed &= steps.iter().enumerate().any(|(index, step)| {
            let after = if step.flow == Flow::IndirectJump { at_labels } else { step.target.map_or(0, |it| live[it]) };
            after & effects[index].0 & !live[index] != 0
        });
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
    // A cold part starts with whatever its function has in the register.
    let saves =
        |step: &Step| step.instruction.mnemonic() == Mnemonic::Push && step.instruction.op0_register() == Register::RBP;
    let has_frame = changes.peek().is_some()
        && changes.all(|step| sets_frame_pointer(&step.instruction))
        && function.steps.iter().any(saves);
    let always = RSP | if has_frame { RBP } else { 0 };
    let is_source = |step: &Step| step.writes & !always != 0 && known_after(step, always) & !always != 0;
    let known = match function.steps.iter().any(is_source) {
        true => known_registers(function, survey, always),
        false => vec![always; function.steps.len()],
    };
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
    let has_labels = function.may_jump_to_label(survey);
    let is_entry = |address| survey.entries.contains(address) || has_labels && survey.pointed_to.contains(address);
    let start = |step: &Step| if is_entry(step.instruction.ip()) { always } else { Registers::MAX };
    let mut known: Vec<Registers> = function.steps.iter().map(start).collect();
    // A step is looked at again only when it knows less, which can happen once for each register.
    let mut pending: Vec<usize> = (0..known.len()).rev().filter(|&index| known[index] != Registers::MAX).collect();
    while let Some(index) = pending.pop() {
        let after = known_after(&function.steps[index], known[index]) | always;
        for next in function.successors(index) {
            if known[next] & !after != 0 {
                known[next] &= after;
                pending.push(next);
            }
        }
    }
    known.iter_mut().filter(|known| **known == Registers::MAX).for_each(|known| *known = always);
    known
}

fn known_after(step: &Step, known: Registers) -> Registers {
    if step.writes == 0 && step.flow == Flow::Next {
        return known;
    }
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
        Mnemonic::Add | Mnemonic::Sub => {
            is_known(instruction.op0_register())
                && matches!(instruction.op1_kind(), OpKind::Immediate8to64 | OpKind::Immediate32to64)
        }
        _ => false,
    };
    let changed = step.writes | if step.flow.stays_in_place() { SCRATCH } else { 0 };
    known & !changed | if result_is_known { bit(instruction.op0_register()) } else { 0 }
}
