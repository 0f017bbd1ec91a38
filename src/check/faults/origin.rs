//! Finds the block from which a pattern was loaded as a pointer.
//!
//! The load is usually among the last few instructions. Code cannot be decoded backwards, so each
//! byte is tried as a start; a guess counts only if its address still holds the pattern.

use crate::check::block::{self, Block};
use crate::check::place;
use crate::sys::instruction::{self, Instruction, LONGEST, RBP, RSP, Registers};
use crate::sys::signal::is_readable;
use heapward_wire::finding::Place;

const LOOK_BACK: usize = 48;
/// Arguments are copied to other registers at the start of a function.
const LOOK_BACK_FOR_COPIES: usize = 160;
/// How many loads deep an overwritten register is recovered. Unoptimized code needs two.
const CHAIN: u32 = 3;
/// A function with a larger frame has probably reused the registers of its caller.
const FRAME_WORDS: usize = 32;
const WORD: usize = size_of::<usize>();

pub fn word_at(addr: usize) -> Option<usize> {
    // SAFETY: the kernel has just read the word.
    is_readable(addr).then(|| unsafe { (addr as *const usize).read_unaligned() })
}

pub fn instruction_at(pc: usize) -> Option<Instruction> {
    let mut words = [word_at(pc)?, word_at(pc + WORD).unwrap_or(0)].map(usize::to_le_bytes);
    crate::probe::context::unpatch(pc, words.as_flattened_mut());
    instruction::decode(&words.as_flattened()[..LONGEST])
}

/// `return_address` is that of the function which faulted at `pc`.
pub fn block_with_pattern(
    pc: usize,
    return_address: Option<usize>,
    registers: &Registers,
    place: Place,
) -> Option<Block> {
    let holds_pattern = |addr: usize| {
        let block = block::find(addr)?;
        (place::pattern_in(word_at(addr)?) == Some(place)).then_some(block)
    };
    let before = |pc: usize, registers: &Registers| {
        let mut loads = loads_before(pc, registers, CHAIN);
        loads.find_map(|(_, addr)| holds_pattern(addr))
    };
    let in_caller = || before(return_address?, &at_call(return_address?, registers)?);
    let block = before(pc, registers).or_else(in_caller);
    block.or_else(|| (place == Place::Poison).then(|| only_freed_block(registers))?)
}

/// The registers at the call that returns to `return_address`, as far as a function that faults on
/// its argument has changed them: it may have made a frame.
fn at_call(return_address: usize, registers: &Registers) -> Option<Registers> {
    let mut slots = (0..FRAME_WORDS).map(|index| registers[RSP].wrapping_add(index * WORD));
    let slot = slots.find(|&slot| word_at(slot) == Some(return_address))?;
    let mut earlier = *registers;
    earlier[RSP] = slot + WORD;
    if registers[RBP] == slot - WORD {
        earlier[RBP] = word_at(registers[RBP])?;
    }
    Some(earlier)
}

/// The register and the address of each load that may come before `pc`, the latest first.
fn loads_before(pc: usize, registers: &Registers, chain: u32) -> impl Iterator<Item = (usize, usize)> {
    let starts = (1..=LOOK_BACK).filter_map(move |back| pc.checked_sub(back));
    starts.filter_map(move |start| {
        let Instruction::Load(register, memory) = instruction_at(start)? else {
            return None;
        };
        let mut earlier = *registers;
        if memory.base == Some(register) {
            let loaded = last_loaded(register, start, registers, chain.checked_sub(1)?);
            earlier[register] = loaded.or_else(|| last_copy(register, start, registers))?;
        }
        Some((register, memory.address(&earlier)))
    })
}

fn last_loaded(wanted: usize, pc: usize, registers: &Registers, chain: u32) -> Option<usize> {
    let mut loads = loads_before(pc, registers, chain);
    word_at(loads.find(|&(register, _)| register == wanted)?.1)
}

fn last_copy(wanted: usize, pc: usize, registers: &Registers) -> Option<usize> {
    (1..=LOOK_BACK_FOR_COPIES).find_map(|back| match instruction_at(pc.checked_sub(back)?)? {
        Instruction::Move([one, copy] | [copy, one]) if one == wanted && copy != wanted => Some(registers[copy]),
        _ => None,
    })
}

fn only_freed_block(registers: &Registers) -> Option<Block> {
    let blocks = registers.iter().filter_map(|&value| block::find(value));
    let mut freed = blocks.filter(|block| !block.is_live());
    let first = freed.next()?;
    freed.all(|other| other.start == first.start).then_some(first)
}
