//! What is known of a whole module: its functions, and the ways into them.

use crate::elf::Module;
use std::ops::Range;

/// A set of addresses in the code.
pub struct Addresses {
    start: u64,
    bits: Vec<u64>,
}

impl Addresses {
    pub fn new(code: &Range<u64>) -> Self {
        Self { start: code.start, bits: vec![0; (code.end - code.start) as usize / 64 + 1] }
    }

    pub fn contains(&self, address: u64) -> bool {
        let index = address.wrapping_sub(self.start);
        self.bits.get((index / 64) as usize).is_some_and(|word| word >> (index % 64) & 1 != 0)
    }

    pub fn insert(&mut self, address: u64) {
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
    /// Where the instructions of those start.
    pub instructions: Addresses,
    /// Where other functions, tables of offsets and exceptions lead.
    pub entries: Addresses,
    /// What some word or operand points to. It may be a label, data or chance.
    pub pointed_to: Addresses,
    /// Functions whose callers read the flags that they return with.
    pub return_flags: Addresses,
    /// Where other functions jump or call to, and flags are read before they are set.
    pub needs_flags: Addresses,
    /// Retpolines, which jump to where a register points.
    pub thunks: Addresses,
    pub unknown_bytes: u32,
}

impl Survey {
    pub fn empty(module: &Module) -> Self {
        let set = || Addresses::new(&module.code);
        Self {
            functions: Vec::new(),
            instructions: set(),
            entries: set(),
            pointed_to: set(),
            return_flags: set(),
            needs_flags: set(),
            thunks: set(),
            unknown_bytes: 0,
        }
    }

    pub fn index_of(&self, address: u64) -> Option<usize> {
        let index = self.functions.partition_point(|function| function.range.end <= address);
        self.functions.get(index)?.range.contains(&address).then_some(index)
    }

    pub fn leave_alone(&mut self, address: u64) {
        if let Some(index) = self.index_of(address) {
            self.functions[index].is_left_alone = true;
        }
    }

    pub fn next_function(&self, address: u64) -> Option<u64> {
        let index = self.functions.partition_point(|function| function.range.start < address);
        Some(self.functions.get(index)?.range.start)
    }

    /// The parts of all segments that are in no function.
    pub fn gaps(&self, module: &Module) -> Vec<Range<u64>> {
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
}
