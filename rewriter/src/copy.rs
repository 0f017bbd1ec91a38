//! Writes a function's copy, and the patches that lead into it.

use crate::elf::Module;
use crate::function::{Flow, Function, Step};
use crate::output::{Output, displacement};
use crate::probes::{JUMP_SHORT, Probes};
use crate::springboards::{Plan, SHORT_JUMP_LEN};
use heapward_wire::probes::image::{self, HEAD, JUMP, JUMP_LEN, Patch, State, Table};
use iced_x86::{DecoderOptions, Instruction, Mnemonic};

const LONG_NOP: [u8; JUMP_LEN] = [0x0f, 0x1f, 0x44, 0, 0];
const LONG_BRANCH_LEN: usize = 6;

/// `call` over an `int3`, which keeps the processor's stack of return addresses in step, and then
/// `add qword [rsp], d` without `d`.
const PUSH_RETURN_ADDRESS: [u8; 10] = [0xe8, 1, 0, 0, 0, 0xcc, 0x48, 0x81, 0x04, 0x24];
const CALL_LEN: usize = 5;
/// The opcode of an indirect call and jump, and the bits of the next byte in which they differ.
const INDIRECT: u8 = 0xff;
const CALL_TO_JUMP: u8 = 0x30;

pub fn write(output: &mut Output, module: &Module, function: &Function, plan: &Plan, probes: &Probes, probed: u32) {
    let (first_span, first_patch) = (output.spans.len() as u32, output.patches.len() as u32);
    let (start, mut entry) = (module.relative(function.range.start), 0);
    if plan.starts_with_probes || !plan.springboards.is_empty() || plan.is_moved_call.contains(&true) {
        output.align(16);
        entry = output.code.len() as u32;
        output.span(State::Before, start);
        output.code.extend(LONG_NOP);
        let layout = Layout::new(function, plan, probes, output.code.len());
        write_steps(output, module, function, plan, probes, &layout);
        write_springboards(output, module, function, plan, &layout);
        output.shortcuts.extend(plan.starts_with_probes.then_some((start, entry)));
    }
    let calls = function.steps.iter().zip(&plan.is_moved_call).filter(|call| !call.1).map(|call| &call.0.instruction);
    let calls = calls.filter(|call| call.is_call_near() && call.len() == JUMP_LEN);
    // A mock may write back a stale copy of part of the head.
    for call in calls.filter(|call| call.ip() >= function.range.start + HEAD as u64 / 2) {
        patch(output, module, call.ip(), module.bytes(call.ip()..call.next_ip()));
    }
    output.patches[first_patch as usize..].sort_unstable_by_key(|patch| patch.address);
    let bytes = module.bytes(function.range.start..plan.end);
    let (head, rest) = bytes.split_at(bytes.len().min(HEAD));
    output.coverage.probed_accesses += probed;
    output.functions.push(image::Function {
        fingerprint: image::fingerprint(head, rest),
        addresses: Table { start, end: module.relative(plan.end) },
        spans: Table { start: first_span, end: output.spans.len() as u32 },
        patches: Table { start: first_patch, end: output.patches.len() as u32 },
        entry,
        probed_accesses: probed,
    });
}

/// Where each step's copy starts, with its probes, and then where the last ends.
struct Layout {
    offsets: Vec<usize>,
    is_short: Vec<bool>,
}

impl Layout {
    fn new(function: &Function, plan: &Plan, probes: &Probes, start: usize) -> Self {
        let len = |(step, &is_moved): (&Step, &bool)| match is_moved {
            true if step.instruction.is_call_near() => PUSH_RETURN_ADDRESS.len() + 4 + JUMP_LEN,
            true => PUSH_RETURN_ADDRESS.len() + 4 + step.instruction.len(),
            false => longest_len(step),
        };
        let mut lens: Vec<usize> = function.steps.iter().zip(&plan.is_moved_call).map(len).collect();
        probes.list.iter().for_each(|probe| lens[probe.step] += probe.code.len());
        let mut layout = Self { offsets: vec![start; lens.len() + 1], is_short: vec![false; lens.len()] };
        // Code only shrinks, so a branch that fits in a byte stays so.
        for is_last in [false, false, true] {
            (0..lens.len()).for_each(|index| layout.offsets[index + 1] = layout.offsets[index] + lens[index]);
            for (index, step) in function.steps.iter().enumerate().filter(|_| !is_last) {
                let distance = |target: usize| layout.offsets[target] as isize - layout.offsets[index + 1] as isize;
                let fits = step.target.is_some_and(|target| i8::try_from(distance(target)).is_ok());
                if fits && step.flow != Flow::Pinned && !std::mem::replace(&mut layout.is_short[index], true) {
                    lens[index] -= longest_len(step) - SHORT_JUMP_LEN;
                }
            }
        }
        layout
    }
}

fn longest_len(step: &Step) -> usize {
    match step.flow {
        Flow::Jump | Flow::Call | Flow::Pinned => JUMP_LEN,
        Flow::Branch => LONG_BRANCH_LEN,
        // What they aligned or marked has moved.
        _ if matches!(step.instruction.mnemonic(), Mnemonic::Nop | Mnemonic::Endbr64) => 0,
        _ => step.instruction.len(),
    }
}

fn write_steps(
    output: &mut Output,
    module: &Module,
    function: &Function,
    plan: &Plan,
    probes: &Probes,
    layout: &Layout,
) {
    let (bytes, mut pending) = (module.bytes(function.range.clone()), probes.list.iter().peekable());
    for (index, step) in function.steps.iter().enumerate() {
        let (instruction, address) = (&step.instruction, module.relative(step.instruction.ip()));
        debug_assert_eq!(output.code.len(), layout.offsets[index]);
        while let Some(probe) = pending.next_if(|probe| probe.step == index) {
            output.probe(probe, &probes.code[probe.code.clone()], address);
        }
        let bytes = &bytes[(instruction.ip() - function.range.start) as usize..][..instruction.len()];
        match step.flow {
            Flow::Call if plan.is_moved_call[index] => write_call(output, module, instruction, bytes),
            Flow::Call | Flow::Pinned => {
                output.span(State::Before, address);
                output.jump_to_module(address);
            }
            Flow::Jump | Flow::Branch => {
                output.span(State::Before, address);
                write_branch(output, module, step, layout, index);
            }
            _ if longest_len(step) == 0 => {}
            _ => {
                output.span(State::Verbatim, address);
                write_verbatim(output, module, instruction, bytes);
            }
        }
    }
    let end = module.relative(function.range.end);
    output.span(State::Before, end);
    output.jump_to_module(end);
    output.span(State::Before, end);
}

fn write_verbatim(output: &mut Output, module: &Module, instruction: &Instruction, bytes: &[u8]) {
    let start = output.code.len();
    output.code.extend_from_slice(bytes);
    if instruction.is_ip_rel_memory_operand() {
        let mut decoder = iced_x86::Decoder::new(64, bytes, DecoderOptions::NONE);
        let decoded = decoder.decode();
        let field = start + decoder.get_constant_offsets(&decoded).displacement_offset();
        output.point_to_module(field, start + bytes.len(), module.relative(instruction.ip_rel_memory_address()));
    }
}

fn write_call(output: &mut Output, module: &Module, call: &Instruction, bytes: &[u8]) {
    let (address, pushed) = (module.relative(call.ip()), output.code.len() + CALL_LEN);
    output.span(State::Before, address);
    output.code.extend(&PUSH_RETURN_ADDRESS[..CALL_LEN]);
    output.span(State::Calling, address);
    output.code.extend(PUSH_RETURN_ADDRESS[CALL_LEN..].iter().chain(&[0; 4]));
    output.point_to_module(output.code.len() - 4, pushed, module.relative(call.next_ip()));
    if call.is_call_near() {
        output.code.extend([JUMP, 0, 0, 0, 0]);
        output.exits.push((output.code.len() as u32, module.relative(call.near_branch_target())));
    } else {
        // No prefix has the opcode's value.
        let opcode = output.code.len() + bytes.iter().take_while(|&&byte| byte != INDIRECT).count();
        write_verbatim(output, module, call, bytes);
        output.code[opcode + 1] ^= CALL_TO_JUMP;
    }
}

fn write_branch(output: &mut Output, module: &Module, step: &Step, layout: &Layout, index: usize) {
    // iced numbers the conditions as machine code does, from 1.
    let condition = (step.instruction.condition_code() as u8).checked_sub(1);
    let end = layout.offsets[index + 1];
    if let Some(target) = step.target.filter(|_| layout.is_short[index]) {
        let opcode = condition.map_or(JUMP_SHORT, |condition| 0x70 | condition);
        return output.code.extend([opcode, layout.offsets[target].wrapping_sub(end) as u8]);
    }
    match condition {
        Some(condition) => output.code.extend([0x0f, 0x80 | condition, 0, 0, 0, 0]),
        None => output.code.extend([JUMP, 0, 0, 0, 0]),
    }
    match step.target {
        Some(target) => output.point_to_image(end, layout.offsets[target]),
        None => output.exits.push((end as u32, module.relative(step.instruction.near_branch_target()))),
    }
}

fn write_springboards(output: &mut Output, module: &Module, function: &Function, plan: &Plan, layout: &Layout) {
    for springboard in &plan.springboards {
        let start = function.address(springboard.step);
        if let Some(island) = springboard.island {
            patch(output, module, start, &[JUMP_SHORT, island.wrapping_sub(start + SHORT_JUMP_LEN as u64) as u8]);
            output.islands.push(module.relative(island));
        }
        let from = springboard.island.unwrap_or(start);
        let [a, b, c, d] =
            displacement(module.relative(from) as usize + JUMP_LEN, layout.offsets[springboard.step] as u32);
        patch(output, module, from, &[JUMP, a, b, c, d]);
    }
}

fn patch(output: &mut Output, module: &Module, address: u64, bytes: &[u8]) {
    let (mut old, mut new) = ([0; JUMP_LEN], [0; JUMP_LEN]);
    old[..bytes.len()].copy_from_slice(module.bytes(address..address + bytes.len() as u64));
    new[..bytes.len()].copy_from_slice(bytes);
    output.patches.push(Patch { address: module.relative(address), len: bytes.len() as u16, old, new });
}
