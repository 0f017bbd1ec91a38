//! Probes: which accesses share one, where it stands, and its code.
//!
//! ```text
//! cmp byte [rdi + 8], 0xf7    ; the first byte of the accesses
//! je  1f
//! cmp byte [rdi + 23], 0xf7   ; the last, and enough between
//! 1: je stub
//! ```

use crate::access::{RCX, RSP, Registers, Touch, bit_of_number};
use crate::flow::sets_frame_pointer;
use crate::function::{Flow, Function, Step};
use crate::points;
use crate::requests::is_request;
use crate::springboards::Plan;
use heapward_wire::probes::image::{JUMP, State};
use heapward_wire::probes::site::{Access, Kind, NO_REGISTER, Site, Stub};
use iced_x86::{Code, Encoder, Instruction, MemoryOperand, Register};
use std::ops::Range;

/// The library judges them all when any matches by chance.
const MOST_ACCESSES: usize = 8;
/// How many steps a probe may stand before its last access.
const MOST_STEPS: usize = 64;

pub const SKIP_RED_ZONE: [u8; 5] = [0x48, 0x8d, 0x64, 0x24, 0x80];
const LEAVE_RED_ZONE: [u8; 8] = [0x48, 0x8d, 0xa4, 0x24, 0x80, 0, 0, 0];
const PUSH_RCX: u8 = 0x51;
/// `mov rcx, [rsp]`
const RELOAD_RCX: [u8; 4] = [0x48, 0x8b, 0x0c, 0x24];
/// `lea ecx, [rcx + d]`, without `d`.
const ADD_TO_ECX: [u8; 2] = [0x8d, 0x89];
const JE_SHORT: u8 = 0x74;
const JE_LONG: [u8; 2] = [0x0f, 0x84];
pub const JRCXZ: u8 = 0xe3;
pub const JUMP_SHORT: u8 = 0xeb;

pub struct Probe {
    /// The step before which it stands.
    pub step: usize,
    pub site: Site,
    pub accesses: Vec<Access>,
    /// Whether it must leave the flags alone. It then borrows `rcx`.
    pub keeps_flags: bool,
    /// Whether the lowest of its accesses may start before a block.
    pub needs_first: bool,
    /// In [`Probes::code`].
    pub code: Range<usize>,
}

impl Probe {
    pub fn saves_rcx(&self) -> bool {
        self.keeps_flags && matches!(self.site.kind, Kind::PLAIN | Kind::USE)
    }

    /// Where in its code each state begins.
    pub fn states(&self) -> impl Iterator<Item = (usize, State)> {
        let (pushed, end) = (SKIP_RED_ZONE.len(), self.stub_field_end());
        let saving = [(0, State::Before), (pushed, State::Lowered), (pushed + 1, State::Saved)];
        let saving = saving.into_iter().chain([(end, State::Saved), (end + 1, State::Lowered)]);
        saving.filter(|_| self.saves_rcx()).chain((!self.saves_rcx()).then_some((0, State::Probing)))
    }

    /// Where in its code the displacement of its stub ends.
    pub fn stub_field_end(&self) -> usize {
        self.code.len() - if self.saves_rcx() { 1 + LEAVE_RED_ZONE.len() } else { 0 }
    }

    fn registers(&self) -> Registers {
        bit_of_number(self.site.base) | bit_of_number(self.site.index)
    }
}

#[derive(Default)]
pub struct Probes {
    /// In the order of their steps.
    pub list: Vec<Probe>,
    pub code: Vec<u8>,
}

pub fn place(function: &Function, plan: &Plan, live_flags: &[bool], follows_lower: &[bool], byte: u8) -> Probes {
    let mut list: Vec<Probe> = Vec::new();
    // The probes that later accesses may still join.
    let mut open: Vec<usize> = Vec::new();
    let mut run_start = 0;
    for (index, step) in function.steps.iter().enumerate() {
        if plan.is_label[index] || index > 0 && ends_run(&function.steps[index - 1]) {
            (run_start, _) = (index, open.drain(..));
        }
        if let Some(Touch { site, access }) = step.touch {
            let takes = |probe: &Probe| {
                probe.site == site && probe.accesses.len() < MOST_ACCESSES && index - probe.step < MOST_STEPS
            };
            let joined = open.iter().copied().find(|&probe| takes(&list[probe])).unwrap_or_else(|| {
                let mut probe = Probe {
                    step: index,
                    site,
                    accesses: Vec::new(),
                    keeps_flags: true,
                    needs_first: false,
                    code: 0..0,
                };
                if site.kind == Kind::PLAIN {
                    hoist(&mut probe, function, run_start, live_flags);
                    open.push(list.len());
                }
                list.push(probe);
                list.len() - 1
            });
            let instruction = (function.address(index) - function.address(list[joined].step)) as u16;
            list[joined].accesses.push(Access { instruction, ..access });
            list[joined].needs_first |= follows_lower.get(index) != Some(&true);
        }
        open.retain(|&probe| list[probe].registers() & step.writes == 0);
    }
    list.sort_by_key(|probe| probe.step);
    let mut assembler = Assembler { encoder: Encoder::new(64), code: Vec::new(), points: Vec::new(), byte };
    for probe in &mut list {
        let start = assembler.code.len();
        assembler.probe(probe);
        probe.code = start..assembler.code.len();
        probe.site.accesses = probe.accesses.len() as u8;
    }
    Probes { list, code: assembler.code }
}

/// A probe speaks for later instructions only if they are sure to run, unwind as it does, and no
/// request changes what they may touch.
fn ends_run(step: &Step) -> bool {
    step.flow != Flow::Next || step.writes & RSP != 0 || sets_frame_pointer(&step.instruction) || is_request(step)
}

/// Moves a probe back to where the flags are dead, if its address is the same there.
fn hoist(probe: &mut Probe, function: &Function, run_start: usize, live_flags: &[bool]) {
    let has_same_address =
        |&index: &usize| index == probe.step || function.steps[index].writes & probe.registers() == 0;
    let mut earlier = (run_start..=probe.step).rev().take(MOST_STEPS).take_while(has_same_address);
    if let Some(index) = earlier.find(|&index| !live_flags[index]) {
        (probe.step, probe.keeps_flags) = (index, false);
    }
}

/// The start of a probe that borrows `rcx`.
pub fn open_saving(code: &mut Vec<u8>) {
    code.extend(SKIP_RED_ZONE.into_iter().chain([PUSH_RCX]));
}

/// Its end, which goes to the stub if `rcx` is zero.
pub fn close_saving(code: &mut Vec<u8>) {
    code.extend([JRCXZ, 2, JUMP_SHORT, 5, JUMP, 0, 0, 0, 0, Stub::POP_RCX]);
    code.extend(LEAVE_RED_ZONE);
}

struct Assembler {
    encoder: Encoder,
    code: Vec<u8>,
    points: Vec<i32>,
    byte: u8,
}

impl Assembler {
    fn encode(&mut self, instruction: Result<Instruction, iced_x86::IcedError>) {
        self.encoder.set_buffer(std::mem::take(&mut self.code));
        instruction.and_then(|it| self.encoder.encode(&it, 0)).expect("the operand was decoded from an instruction");
        self.code = self.encoder.take_buffer();
    }

    fn probe(&mut self, probe: &Probe) {
        if probe.site.kind != Kind::PLAIN {
            return self.code.extend([JUMP, 0, 0, 0, 0]);
        }
        if probe.keeps_flags {
            open_saving(&mut self.code);
        }
        points::choose(&probe.accesses, probe.needs_first, &mut self.points);
        for number in 0..self.points.len() {
            // A match skips to the next branch, which is then taken too.
            if number != 0 {
                self.code.extend([if probe.keeps_flags { JRCXZ } else { JE_SHORT }, 0]);
            }
            let start = self.code.len();
            self.compare(probe, self.points[number], number == 0);
            if number != 0 {
                self.code[start - 1] = (self.code.len() - start) as u8;
            }
        }
        if probe.keeps_flags {
            close_saving(&mut self.code);
        } else {
            self.code.extend(JE_LONG.into_iter().chain([0; 4]));
        }
    }

    /// A match sets the zero flag, or clears `rcx`.
    fn compare(&mut self, probe: &Probe, displacement: i32, is_first: bool) {
        let register = |number| if number == NO_REGISTER { Register::None } else { Register::RAX + u32::from(number) };
        let (base, index) = (register(probe.site.base), register(probe.site.index));
        // The encoder takes 1 for the shortest form that fits, and 8 for one without a base.
        let size = if base == Register::None { 8 } else { u32::from(displacement != 0) };
        let scale = if index == Register::None { 1 } else { probe.site.scale.into() };
        let operand = MemoryOperand::new(base, index, scale, displacement.into(), size, false, Register::None);
        if !probe.keeps_flags {
            return self.encode(Instruction::with2(Code::Cmp_rm8_imm8, operand, u32::from(self.byte)));
        }
        if !is_first && probe.registers() & RCX != 0 {
            self.code.extend(RELOAD_RCX);
        }
        self.encode(Instruction::with2(Code::Movzx_r32_rm8, Register::ECX, operand));
        self.code.extend(ADD_TO_ECX.into_iter().chain((-i32::from(self.byte)).to_le_bytes()));
    }
}
