//! Reduces the call frame information for one instruction to a [`Rule`].

use super::rules::Rule;
use gimli::{
    BaseAddresses, CallFrameInstruction, CieOrFde, EhFrame, EhFrameHdr, EndianSlice, FrameDescriptionEntry,
    LittleEndian, Operation, Register, UnwindExpression, UnwindSection, X86_64,
};

type Bytes = EndianSlice<'static, LittleEndian>;

/// Where the caller's value of a register is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Saved {
    Unchanged,
    /// At this offset from the frame's end.
    At(i64),
    Undefined,
    Elsewhere,
}

/// The part of a row of the unwind table that we need. gimli's own rows hold every register, and
/// are several times slower to build.
#[derive(Clone, Copy)]
struct Row {
    /// The frame ends `offset` above `register`, unless there is an expression.
    register: Register,
    offset: i64,
    expression: Option<UnwindExpression<usize>>,
    bp: Saved,
    return_address: Saved,
}

impl Row {
    /// As it is at a function's first instruction.
    const ENTRY: Self = Self {
        register: X86_64::RSP,
        offset: 8,
        expression: None,
        bp: Saved::Unchanged,
        return_address: Saved::At(-8),
    };

    fn set(&mut self, register: Register, saved: Saved) {
        match register {
            X86_64::RBP => self.bp = saved,
            X86_64::RA => self.return_address = saved,
            _ => {}
        }
    }
}

/// The call frame information of one function.
pub struct Described {
    entry: FrameDescriptionEntry<Bytes>,
    section: EhFrame<Bytes>,
    bases: BaseAddresses,
}

/// The rule at `pc`, or `None` if there is none that we can follow.
#[inline(never)]
pub fn rule_at(pc: usize, Described { entry, section, bases }: &Described) -> Option<Rule> {
    if entry.is_signal_trampoline() {
        return Some(Rule::SIGNAL);
    }
    let row = row_at(pc as u64, entry, section, bases)?;
    match row.return_address {
        Saved::Undefined => return Some(Rule::OUTERMOST),
        Saved::At(-8) => {}
        _ => return None,
    }
    if let Some(expression) = row.expression {
        return realigned(expression, section, entry.cie().encoding());
    }
    let saved_bp = match row.bp {
        Saved::Unchanged | Saved::Undefined => 0,
        Saved::At(offset) => usize::try_from(-offset).ok()?,
        Saved::Elsewhere => return None,
    };
    let offset = usize::try_from(row.offset).ok()?;
    match row.register {
        X86_64::RSP => Rule::above_sp(offset, saved_bp),
        X86_64::RBP => Rule::above_bp(offset, saved_bp),
        _ => None,
    }
}

/// The entry for `pc`, by the index that the linker made.
///
/// # Safety
/// `header` must be the `.eh_frame_hdr` of a loaded module that ends at `end`.
#[inline(never)]
pub unsafe fn entry_at(pc: usize, header: usize, end: usize) -> Option<Described> {
    // Neither section records its length; each is read only where the tables point.
    let bytes_from = |start: usize| {
        // SAFETY: the caller's promise.
        Some(unsafe { core::slice::from_raw_parts(start as *const u8, end.checked_sub(start)?) })
    };
    let bases = BaseAddresses::default().set_eh_frame_hdr(header as u64);
    let header = EhFrameHdr::new(bytes_from(header)?, LittleEndian);
    let header = header.parse(&bases, 8).ok()?;
    let start = header.eh_frame_ptr().direct().ok()?;
    let bases = bases.set_eh_frame(start);
    let section = EhFrame::new(bytes_from(start as usize)?, LittleEndian);
    let table = header.table()?;
    let entry = table.fde_for_address(&section, &bases, pc as u64, EhFrame::cie_from_offset).ok()?;
    Some(Described { entry, section, bases })
}

/// Whether there is an index. A linker leaves it out of the header if it cannot read an object's entries,
/// and `objcopy` leaves a pointer to the header behind when it removes it.
///
/// # Safety
/// `header` must be 0, or the `.eh_frame_hdr` of a loaded module.
pub unsafe fn has_index(header: usize) -> bool {
    // SAFETY: the header starts with its version and three encodings, the last of which is the index's.
    header != 0
        && matches!(unsafe { (header as *const [u8; 4]).read() }, [1, _, _, index] if index != gimli::DW_EH_PE_omit.0)
}

fn open(eh_frame: &'static [u8]) -> (EhFrame<Bytes>, BaseAddresses) {
    (EhFrame::new(eh_frame, LittleEndian), BaseAddresses::default().set_eh_frame(eh_frame.as_ptr() as u64))
}

/// Visits the first address and the offset of each entry in a loaded `.eh_frame`.
#[inline(never)]
pub fn for_each_entry(eh_frame: &'static [u8], visit: &mut dyn FnMut(usize, usize)) {
    let (section, bases) = open(eh_frame);
    let mut entries = section.entries(&bases);
    while let Ok(Some(entry)) = entries.next() {
        if let CieOrFde::Fde(entry) = entry
            && let Ok(entry) = entry.parse(EhFrame::cie_from_offset)
            && entry.len() != 0
        {
            visit(entry.initial_address() as usize, entry.offset());
        }
    }
}

/// The entry at `offset` in a loaded `.eh_frame`, if it is for `pc`.
#[inline(never)]
pub fn entry_in(eh_frame: &'static [u8], offset: usize, pc: usize) -> Option<Described> {
    let (section, bases) = open(eh_frame);
    let entry = section.fde_from_offset(&bases, offset.into(), EhFrame::cie_from_offset).ok()?;
    entry.contains(pc as u64).then_some(Described { entry, section, bases })
}

fn row_at(
    pc: u64,
    entry: &FrameDescriptionEntry<Bytes>,
    section: &EhFrame<Bytes>,
    bases: &BaseAddresses,
) -> Option<Row> {
    use CallFrameInstruction::*;
    let common = entry.cie();
    let scaled = |factored: i64| factored.wrapping_mul(common.data_alignment_factor());
    let (mut row, mut address) = (Row::ENTRY, entry.initial_address());
    let mut remembered = heapless::Vec::<Row, 4>::new();
    for mut program in [common.instructions(section, bases), entry.instructions(section, bases)] {
        let initial = row;
        while address <= pc
            && let Some(instruction) = program.next().ok()?
        {
            match instruction {
                SetLoc { address: next } => address = next,
                AdvanceLoc { delta } => address += u64::from(delta) * common.code_alignment_factor(),
                DefCfa { register, offset } => {
                    (row.register, row.offset, row.expression) = (register, offset as i64, None);
                }
                DefCfaSf { register, factored_offset } => {
                    (row.register, row.offset, row.expression) = (register, scaled(factored_offset), None);
                }
                DefCfaRegister { register } => (row.register, row.expression) = (register, None),
                DefCfaOffset { offset } => row.offset = offset as i64,
                DefCfaOffsetSf { factored_offset } => row.offset = scaled(factored_offset),
                DefCfaExpression { expression } => row.expression = Some(expression),
                Offset { register, factored_offset } => row.set(register, Saved::At(scaled(factored_offset as i64))),
                OffsetExtendedSf { register, factored_offset } => row.set(register, Saved::At(scaled(factored_offset))),
                Undefined { register } => row.set(register, Saved::Undefined),
                SameValue { register } => row.set(register, Saved::Unchanged),
                Restore { register: X86_64::RBP } => row.bp = initial.bp,
                Restore { register: X86_64::RA } => row.return_address = initial.return_address,
                ValOffset { register, .. }
                | ValOffsetSf { register, .. }
                | Expression { register, .. }
                | ValExpression { register, .. }
                | Register { dest_register: register, .. } => row.set(register, Saved::Elsewhere),
                RememberState => remembered.push(row).ok()?,
                RestoreState => row = remembered.pop()?,
                _ => {}
            }
        }
    }
    Some(row)
}

/// Recognizes gcc's frames that are both realigned and sized at run time: `*(rbp - n)`.
fn realigned(expression: UnwindExpression<usize>, section: &EhFrame<Bytes>, encoding: gimli::Encoding) -> Option<Rule> {
    let mut operations = expression.get(section).ok()?.operations(encoding);
    let mut next = || operations.next().ok().flatten();
    match (next()?, next()?, next()) {
        (Operation::RegisterOffset { register: X86_64::RBP, offset, .. }, Operation::Deref { size: 8, .. }, None) => {
            Rule::stored_below_bp(usize::try_from(-offset).ok()?)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::loader;
    use gimli::{CfaRule, RegisterRule, UnwindContext, UnwindContextStorage, UnwindTableRow};

    struct Storage;

    impl UnwindContextStorage<usize> for Storage {
        type Rules = [(Register, RegisterRule<usize>); 32];
        type Stack = [UnwindTableRow<usize, Self>; 4];
    }

    #[test]
    fn rows_agree_with_gimlis_throughout_libc() {
        let libc = loader::find(libc::getpid as *const () as usize).unwrap();
        let (range, mut compared) = (libc.range().unwrap(), 0);
        let mut context = UnwindContext::<usize, Storage>::new_in();
        for pc in range.clone().step_by(7) {
            // SAFETY: libc is loaded.
            let found = unsafe { entry_at(pc, libc.eh_frame_hdr, range.end) };
            let Some(Described { entry, section, bases }) = found else {
                continue;
            };
            let ours = row_at(pc as u64, &entry, &section, &bases).unwrap();
            let theirs = entry.unwind_info_for_address(&section, &bases, &mut context, pc as u64);
            let (theirs, Row { register, offset, .. }) = (theirs.unwrap(), ours);
            let by_register = CfaRule::RegisterAndOffset { register, offset };
            assert_eq!(*theirs.cfa(), ours.expression.map_or(by_register, CfaRule::Expression));
            for (register, saved) in [(X86_64::RBP, ours.bp), (X86_64::RA, ours.return_address)] {
                assert!(match theirs.register(register) {
                    RegisterRule::Offset(offset) => saved == Saved::At(offset),
                    RegisterRule::Undefined | RegisterRule::SameValue =>
                        matches!(saved, Saved::Unchanged | Saved::Undefined),
                    _ => saved == Saved::Elsewhere,
                });
            }
            compared += 1;
        }
        assert!(compared > 100_000);
    }

    #[test]
    fn prologues_agree_with_the_tables_throughout_libc() {
        let libc = loader::find(libc::getpid as *const () as usize).unwrap();
        let (range, mut with_frame_pointer) = (libc.range().unwrap(), 0);
        let mut start = range.start;
        while start < range.end {
            // SAFETY: libc is loaded.
            let Some(described) = (unsafe { entry_at(start, libc.eh_frame_hdr, range.end) }) else {
                start += 1;
                continue;
            };
            // SAFETY: the entry describes code of libc.
            let code = unsafe { core::slice::from_raw_parts(start as *const u8, described.entry.len() as usize) };
            let mut calls = (5..=code.len()).filter(|&end| code[end - 5] == 0xe8);
            if calls.any(|end| crate::stack::frame_pointer::is_set_after(&code[..end])) {
                let mut rules = (start..start + code.len()).map(|pc| rule_at(pc, &described));
                assert!(rules.any(|rule| rule == Rule::above_bp(16, 16)), "at {:#x}", start - libc.bias);
                with_frame_pointer += 1;
            }
            start += code.len().max(1);
        }
        assert!(with_frame_pointer > 20);
    }
}
