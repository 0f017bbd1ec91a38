//! Looks at the whole module for every way into each function. A way too many costs a springboard,
//! and one too few a crash, so anything that may be an address counts.

use crate::elf::Module;
use crate::function::{Decoder, Flow, direct_target, instructions, is_padding};
use crate::jumps::{self, Use};
use crate::unwind;
use heapward_wire::probes::coverage::Obstacle;
use heapward_wire::probes::image::MARGIN;
use iced_x86::{Instruction, Mnemonic, OpKind};
use std::collections::BTreeSet;
use std::ops::Range;

const PAGE: u64 = 4096;

/// A set of addresses in the code.
pub struct Addresses {
    start: u64,
    bits: Vec<u64>,
}

impl Addresses {
    fn new(code: &Range<u64>) -> Self {
        Self { start: code.start, bits: vec![0; (code.end - code.start) as usize / 64 + 1] }
    }

    pub fn contains(&self, address: u64) -> bool {
        let index = address.wrapping_sub(self.start);
        self.bits.get((index / 64) as usize).is_some_and(|word| word >> (index % 64) & 1 != 0)
    }

    fn insert(&mut self, address: u64) {
        let index = address.wrapping_sub(self.start);
        if let Some(word) = self.bits.get_mut((index / 64) as usize) {
            *word |= 1 << (index % 64);
        }
    }
}

pub struct Extent {
    pub range: Range<u64>,
    pub is_left_alone: bool,
}

pub struct Survey {
    /// In order.
    pub functions: Vec<Extent>,
    /// Where other functions, tables of offsets and exceptions lead.
    pub entries: Addresses,
    /// What some word or operand points to. It may be a label, data or chance.
    pub pointed_to: Addresses,
    /// Functions whose callers read the flags that they return with.
    pub return_flags: Addresses,
    pub unknown_bytes: u32,
    instructions: Addresses,
}

/// What the instructions refer to.
#[derive(Default)]
struct References {
    /// Jumps and calls that leave their function or miss an instruction, as (from, to).
    branches: Vec<(u64, u64)>,
    /// Addresses that `lea` takes, and immediates that may be the code's, as (from, to, by `lea`).
    addresses: Vec<(u64, u64, bool)>,
    /// Operands in the code that are read or written.
    operands: Vec<u64>,
    /// Functions with a jump through a register.
    jumpers: Vec<u64>,
}

impl Survey {
    pub fn of(module: &Module, decoder: &mut Decoder) -> Result<Self, Obstacle> {
        let tables = unwind::read(module);
        if tables.functions.is_empty() && !module.code.is_empty() {
            return Err(Obstacle::NoUnwindTables);
        }
        let [entries, pointed_to, return_flags, instructions] = [(); 4].map(|()| Addresses::new(&module.code));
        let functions = Vec::new();
        let mut survey = Self { functions, entries, pointed_to, return_flags, unknown_bytes: 0, instructions };
        let mut references = References::default();
        let mut decoded = Vec::new();
        for range in &tables.functions {
            survey.add_function(module, range.clone(), &mut decoded, &mut references);
        }
        survey.sweep_gaps(module, &tables.functions, &mut references);
        let ends = references.addresses.iter().any(|&(_, to, is_lea)| is_lea && to == module.code.end);
        if ends && !module.code.end.is_multiple_of(PAGE) && !module.names("monstartup") {
            return Err(Obstacle::ReadsOwnCode);
        }
        for target in references.branches.iter().map(|branch| branch.1).chain(tables.landing_pads) {
            survey.entries.insert(target);
            if !survey.instructions.contains(target) {
                survey.leave_alone(target);
            }
        }
        // A restartable sequence is known to the kernel by its address.
        let sequences = module.words(module.section("__rseq_cs").unwrap_or(0..0));
        references.operands.iter().copied().chain(sequences).for_each(|address| survey.leave_alone(address));
        survey.find_pointers(module);
        let offset_tables = survey.find_tables(module, &references)?;
        survey.judge_addresses(module, decoder, &references, &offset_tables);
        Ok(survey)
    }

    fn index_of(&self, address: u64) -> Option<usize> {
        let index = self.functions.partition_point(|function| function.range.end <= address);
        self.functions.get(index)?.range.contains(&address).then_some(index)
    }

    fn leave_alone(&mut self, address: u64) {
        if let Some(index) = self.index_of(address) {
            self.functions[index].is_left_alone = true;
        }
    }

    pub fn next_function(&self, address: u64) -> Option<u64> {
        let index = self.functions.partition_point(|function| function.range.start < address);
        Some(self.functions.get(index)?.range.start)
    }

    /// One that does not decode becomes a gap.
    fn add_function(
        &mut self,
        module: &Module,
        range: Range<u64>,
        decoded: &mut Vec<Instruction>,
        found: &mut References,
    ) {
        decoded.clear();
        decoded.extend(instructions(module, range.clone()));
        if decoded.iter().any(Instruction::is_invalid) {
            return;
        }
        decoded.iter().for_each(|instruction| self.instructions.insert(instruction.ip()));
        self.entries.insert(range.start);
        let reach = module.range.start.wrapping_sub(MARGIN);
        let is_in_reach = |address: u64| address.wrapping_sub(reach) < module.extent() + 2 * MARGIN;
        let mut is_left_alone = false;
        for (index, instruction) in decoded.iter().enumerate() {
            if let Some(target) = direct_target(instruction) {
                let is_call = instruction.is_call_near();
                if is_call || !range.contains(&target) || !self.instructions.contains(target) {
                    found.branches.push((instruction.ip(), target));
                }
                if is_call && reads_flags_first(decoded[index + 1..].iter().copied()) {
                    self.return_flags.insert(target);
                }
                is_left_alone |= !is_in_reach(target);
            } else if instruction.is_ip_rel_memory_operand() {
                let is_short = instruction.memory_base() != iced_x86::Register::RIP;
                is_left_alone |= is_short || !is_in_reach(instruction.ip_rel_memory_address());
            } else if instruction.is_jmp_near_indirect() && instruction.op0_kind() == OpKind::Register {
                found.jumpers.push(range.start);
            }
            found.add_operands(module, instruction);
        }
        self.functions.push(Extent { range, is_left_alone });
    }

    /// Code between the functions runs as it is, but may jump into them.
    fn sweep_gaps(&mut self, module: &Module, described: &[Range<u64>], found: &mut References) {
        let text = module.section(".text");
        let ends = described.iter().chain(&text).flat_map(|range| [range.start, range.end]);
        let (first, last) = (ends.clone().min().unwrap_or(0), ends.max().unwrap_or(0));
        for gap in self.gaps(module) {
            let is_counted = |address| text.as_ref().is_none_or(|text| text.contains(&address));
            for instruction in instructions(module, gap.start.max(first)..gap.end.min(last)) {
                if !is_padding(&instruction) && is_counted(instruction.ip()) {
                    self.unknown_bytes += instruction.len() as u32;
                }
                // This may be data, so a target proves nothing against a function.
                direct_target(&instruction).inspect(|&target| self.entries.insert(target));
                if instruction.mnemonic() == Mnemonic::Lea {
                    found.add_operands(module, &instruction);
                }
            }
        }
    }

    /// The parts of all segments that are in no function.
    fn gaps(&self, module: &Module) -> Vec<Range<u64>> {
        let (mut gaps, mut functions) = (Vec::new(), self.functions.iter().peekable());
        for segment in &module.segments {
            let mut rest = segment.range();
            while let Some(function) = functions.next_if(|function| function.range.start < rest.end) {
                gaps.push(rest.start..function.range.start);
                rest.start = function.range.end;
            }
            gaps.push(rest);
        }
        gaps
    }

    /// Relocations and symbols hold their addresses in aligned words too.
    fn find_pointers(&mut self, module: &Module) {
        for gap in self.gaps(module) {
            let mut previous = 0;
            for word in module.words(gap) {
                self.pointed_to.insert(word);
                // Two in a row are part of a jump table.
                if self.instructions.contains(word) && self.instructions.contains(previous) {
                    [previous, word].into_iter().for_each(|label| self.entries.insert(label));
                }
                previous = word;
            }
        }
    }

    /// Takes each address that `lea` loads for a table of 32-bit offsets from itself, for as long as
    /// they are plausible. Returns those that start with a label.
    fn find_tables(&mut self, module: &Module, found: &References) -> Result<BTreeSet<u64>, Obstacle> {
        let starts: BTreeSet<u64> = found.addresses.iter().filter(|it| it.2).map(|it| it.1).collect();
        let mut budget = 4 * module.segments.iter().map(|segment| segment.bytes.len()).sum::<usize>();
        let mut tables = BTreeSet::new();
        for start in starts {
            if self.index_of(start).is_some() {
                continue;
            }
            for offset in module.bytes_from(start).as_chunks().0 {
                let target = start.wrapping_add_signed(i32::from_le_bytes(*offset).into());
                budget = budget.checked_sub(1).ok_or(Obstacle::Damaged)?;
                if self.instructions.contains(target) {
                    self.entries.insert(target);
                    tables.insert(start);
                // An unreachable case may lie at a function's very end, and a cold one in a gap.
                } else if self.index_of(target).is_some() || !self.is_among_functions(target) {
                    break;
                }
            }
        }
        Ok(tables)
    }

    fn is_among_functions(&self, address: u64) -> bool {
        let ends = self.functions.first().zip(self.functions.last());
        ends.is_some_and(|(first, last)| (first.range.start..=last.range.end).contains(&address))
    }

    /// Leaves alone the functions that are read as data, and those that compute where to jump.
    fn judge_addresses(&mut self, module: &Module, decoder: &mut Decoder, found: &References, tables: &BTreeSet<u64>) {
        let mut suspects = vec![Suspect::default(); self.functions.len()];
        for &(from, to, is_lea) in &found.addresses {
            self.pointed_to.insert(to);
            let (user, owner) = (self.index_of(from), self.index_of(to));
            let is_start = owner.is_some_and(|owner| self.functions[owner].range.start == to);
            let Some(suspect) = user.map(|user| &mut suspects[user]) else { continue };
            suspect.has_table |= tables.contains(&to);
            if is_lea && owner.is_some() && !self.instructions.contains(to) {
                self.leave_alone(to);
            } else if is_start || owner.is_some() && (is_lea || owner == user && self.instructions.contains(to)) {
                suspect.has_label |= !is_start;
                suspect.code_addresses.push((from, to));
            }
        }
        found.jumpers.iter().filter_map(|&start| self.index_of(start)).for_each(|index| suspects[index].jumps = true);
        let mut unclear = BTreeSet::new();
        for (index, suspect) in suspects.iter().enumerate().filter(|it| it.1.jumps || !it.1.code_addresses.is_empty()) {
            let function = decoder.function(module, self.functions[index].range.clone());
            for &(from, to) in &suspect.code_addresses {
                let is_own = function.range.contains(&to);
                match function.step_at(from).map(|step| jumps::use_of_address(&function, step)) {
                    Some(Use::AsData) => {
                        self.leave_alone(to);
                        unclear.extend(is_own.then_some(index));
                    }
                    // As by `__builtin_setjmp`.
                    Some(Use::Stored) if is_own => self.entries.insert(to),
                    _ => {}
                }
            }
            let (has_table, has_label) = (suspect.has_table, suspect.has_label);
            let facts = jumps::Facts { is_table: &|address| tables.contains(&address), has_table, has_label };
            unclear.extend((!jumps::are_understood(&function, &facts)).then_some(index));
        }
        // Such a jump may also lead to the function's cold part, which jumps to or from its middle.
        for &(from, to) in found.branches.iter().filter(|_| !unclear.is_empty()) {
            let Some((one, other)) = self.index_of(from).zip(self.index_of(to)) else { continue };
            if unclear.contains(&one) || unclear.contains(&other) {
                let is_branch =
                    || instructions(module, from..u64::MAX).next().is_some_and(|it| Flow::of(&it) == Flow::Branch);
                if to != self.functions[other].range.start || unclear.contains(&one) && is_branch() {
                    [from, to].into_iter().for_each(|address| self.leave_alone(address));
                }
            }
        }
        unclear.into_iter().for_each(|index| self.functions[index].is_left_alone = true);
    }
}

#[derive(Clone, Default)]
struct Suspect {
    jumps: bool,
    has_table: bool,
    has_label: bool,
    code_addresses: Vec<(u64, u64)>,
}

impl References {
    fn add_operands(&mut self, module: &Module, instruction: &Instruction) {
        if instruction.is_ip_rel_memory_operand() {
            match instruction.ip_rel_memory_address() {
                address if instruction.mnemonic() == Mnemonic::Lea => {
                    self.addresses.push((instruction.ip(), address, true))
                }
                address if module.code.contains(&address) => self.operands.push(address),
                _ => {}
            }
        }
        let immediates = (0..instruction.op_count()).filter(|_| module.is_fixed);
        for value in immediates.filter_map(|operand| instruction.try_immediate(operand).ok()) {
            if module.code.contains(&value) {
                self.addresses.push((instruction.ip(), value, false));
            }
        }
    }
}

/// Whether a straight run of code reads a flag before it has set any.
fn reads_flags_first(mut code: impl Iterator<Item = Instruction>) -> bool {
    let ends = |it: &Instruction| it.rflags_read() | it.rflags_modified() != 0 || Flow::of(it) != Flow::Next;
    code.find(ends).is_some_and(|instruction| instruction.rflags_read() & !iced_x86::RflagsBits::DF != 0)
}
