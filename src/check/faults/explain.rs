//! Turns a fault into a finding.

use super::origin;
use crate::check::block::{self, Block};
use crate::check::{closed_pages, excused, hang, overrun, place, stray};
use crate::report::{self, Event, Finding};
use crate::stack::{self, threads};
use crate::sys::instruction::{self, Instruction, Memory, Registers, is_canonical};
use crate::sys::memory::PAGE;
use crate::sys::{signal, thread};
use core::ops::Range;
use heapward_wire::finding::{Access, Place, Problem};
use libc::{REG_CR2, REG_ERR, REG_RIP, REG_RSP, REG_TRAPNO, siginfo_t, ucontext_t};

const PAGE_FAULT: usize = 14;
/// What qemu-user gives for the number of any trap.
const EMULATED: usize = usize::MAX;
/// Bits of a page fault's error code.
const BY_WRITE: usize = 2;
const BY_FETCH: usize = 16;
/// The most that one round of a string function in libc loads: four vectors of 64 bytes.
const VECTOR_ROUND: usize = 256;

pub struct Fault<'a> {
    context: &'a ucontext_t,
    /// `None` for a general protection fault.
    pub address: Option<usize>,
}

impl<'a> Fault<'a> {
    pub fn new(info: &siginfo_t, context: &'a ucontext_t) -> Self {
        // SAFETY: the field is valid for a signal that a fault raised.
        let address = (info.si_code != libc::SI_KERNEL).then(|| unsafe { info.si_addr() } as usize);
        Self { context, address }
    }

    /// The thread's last fault, which the kernel describes again with every later signal.
    pub fn recalled(context: &'a ucontext_t) -> Self {
        let mut fault = Self { context, address: None };
        fault.address = (fault.register(REG_TRAPNO) == PAGE_FAULT).then(|| fault.register(REG_CR2));
        fault
    }

    fn register(&self, index: i32) -> usize {
        self.context.uc_mcontext.gregs[index as usize] as usize
    }

    pub fn pc(&self) -> usize {
        self.register(REG_RIP)
    }

    fn access(&self) -> Access {
        match self.register(REG_ERR) {
            _ if ![PAGE_FAULT, EMULATED].contains(&self.register(REG_TRAPNO)) || self.address.is_none() => {
                Access::Unknown
            }
            error if error & BY_FETCH != 0 => Access::Execute,
            error if error & BY_WRITE != 0 => Access::Write,
            _ => Access::Read,
        }
    }

    fn finding(&self, target: Target, place: Place, block: Option<Block>) -> Finding<'static> {
        let problem = Problem::BadAccess { access: target.access, address: target.address, len: 0, place, call: None };
        let mut finding = block.map_or(Finding::new(problem), |block| block.finding(problem));
        finding.detected = Some(Event { stack: stack::capture_interrupted(self.context), thread: thread::number() });
        finding
    }
}

/// What the faulting instruction tried to do.
#[derive(Clone, Copy)]
struct Target {
    address: usize,
    access: Access,
}

/// The pages that a live block lies in are the program's, to protect as it likes.
fn pages_of(block: Block) -> Range<usize> {
    block.start & !(PAGE - 1)..block.end().next_multiple_of(PAGE)
}

/// Opens the page, and returns true, if the fault only continues what has been reported.
pub fn continues_a_finding(address: usize) -> bool {
    closed_pages::resume(address)
        || stray::was_judged(address) && closed_pages::open_page(address)
        || overrun::passes_guard(address)
}

/// The block whose guard page the fault is on, or the freed block whose closed pages it is in.
#[inline(never)]
pub fn guarded_block(fault: &Fault) -> Option<Block> {
    let address = fault.address.filter(|_| fault.access() != Access::Execute)?;
    let block = block::find(address).filter(|block| block.is_guarded() || closed_pages::has_closed_tail(block))?;
    (!block.is_live() || !pages_of(block).contains(&address)).then_some(block)
}

/// Reports a fault on `guarded_block`, and returns whether the instruction can now be repeated.
/// It is for the caller to act on `on_error=abort`.
pub fn guard_hit(fault: &Fault, block: Block) -> bool {
    let (address, pages) = (fault.address.unwrap_or(block.start), pages_of(block));
    // libc loads whole aligned vectors, so it faults beside the byte that it was after.
    let address = match stack::modules::is_in_libc(fault.pc()) {
        true if block.is_live() && address.wrapping_sub(pages.end) < VECTOR_ROUND => block.end(),
        true if !block.is_live() && block.start.wrapping_sub(address) < VECTOR_ROUND => block.start,
        _ => address,
    };
    let access = fault.access();
    report::warning(&fault.finding(Target { address, access }, Place::Block, Some(block)));
    if access != Access::Write {
        hang::watch(Some(block));
    }
    // The program may have protected the page as well.
    closed_pages::open_for_good(block) && signal::is_readable(fault.address.unwrap_or(0) & !7)
}

/// Reports the fault if the address came from our fill or poison, and returns whether it did.
pub fn pattern_use(fault: &Fault) -> bool {
    let registers = instruction::registers(fault.context);
    let (target, operand) = decode(fault.pc(), &registers);
    let parts = operand.into_iter().flat_map(|it| [it.base, it.index]).flatten();
    let values = parts.map(|register| registers[register]).chain([target.address]);
    let Some(place) = values.filter_map(place::pattern_in).next() else {
        return false;
    };
    if place == Place::Poison && excused::has_read_paint() {
        report::notice(format_args!("the program crashed on a pointer that a reported read had given it"));
        return true;
    }
    let block = match (target.access, operand) {
        (Access::Execute, Some(slot)) => block::find(slot.address(&registers)),
        _ => {
            let return_address = stack::capture_interrupted(fault.context).frames().get(1).copied();
            origin::block_with_pattern(fault.pc(), return_address, &registers, place)
        }
    };
    report::warning(&fault.finding(target, place, block));
    true
}

/// Reports a fault that ends the process.
pub fn crash(fault: &Fault) {
    let target = match fault.address {
        Some(address) => Target { address, access: fault.access() },
        None if pattern_use(fault) => return,
        None => decode(fault.pc(), &instruction::registers(fault.context)).0,
    };
    if fault.address.is_some_and(|address| stray::ends_runaway_loop(address, fault.pc())) {
        return report::notice(format_args!("the program crashed when a reported overrun reached the heap's end"));
    }
    let block = block::find(target.address);
    let is_inside = |block: Block| block.is_live() && target.address.wrapping_sub(block.start) < block.size;
    let place = match fault.address {
        Some(address) if is_stack_overflow(address, fault.register(REG_RSP)) && target.access != Access::Execute => {
            Place::StackOverflow { thread: thread::number() }
        }
        // A misaligned vector or a privileged instruction: the address itself is not to blame.
        None if is_canonical(target.address) => Place::Unknown,
        // The program has protected its own block, or jumped into it.
        _ if block.is_some_and(is_inside) => match target.access {
            Access::Write => Place::ReadOnly,
            _ => Place::Unknown,
        },
        _ => place::place_of(target.address, None),
    };
    report::warning(&fault.finding(target, place, block));
}

/// The access is at the stack pointer, or in a frame that reaches below the stack's end.
fn is_stack_overflow(address: usize, sp: usize) -> bool {
    let is_in_frame = (sp..threads::own().end).contains(&address) && !signal::is_readable(sp);
    address.abs_diff(sp) < PAGE || is_in_frame
}

/// The target of a general protection fault, and the memory operand that led to it.
fn decode(pc: usize, registers: &Registers) -> (Target, Option<Memory>) {
    let at = |memory: Memory, access| {
        let address = memory.address(registers);
        (Target { address, access }, Some(memory))
    };
    let jump = |address| Target { address, access: Access::Execute };
    match origin::instruction_at(pc) {
        Some(Instruction::Load(_, memory) | Instruction::Read(memory)) => at(memory, Access::Read),
        Some(Instruction::Write(memory)) => at(memory, Access::Write),
        Some(Instruction::Copy { from, to }) if is_canonical(from.address(registers)) => at(to, Access::Write),
        Some(Instruction::Copy { from, .. }) => at(from, Access::Read),
        Some(Instruction::JumpToRegister(register)) => (jump(registers[register]), None),
        Some(Instruction::JumpThrough(slot)) => match origin::word_at(slot.address(registers)) {
            Some(address) => (jump(address), Some(slot)),
            None => at(slot, Access::Read),
        },
        // Some processors fault only after a jump.
        None if !is_canonical(pc) => (jump(pc), None),
        _ => {
            let unknown = Target { address: 0, access: Access::Unknown };
            (unknown, None)
        }
    }
}
