//! Reduces the call frame information for one instruction to a [`Rule`].

use super::rules::Rule;
use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EndianSlice, LittleEndian, Operation, Register,
    RegisterRule, UnwindContext, UnwindContextStorage, UnwindExpression, UnwindSection,
    UnwindTableRow, X86_64,
};

type Bytes = EndianSlice<'static, LittleEndian>;

/// About 3 KiB of stack. The Microsoft calling convention saves the most registers, 19.
struct Storage;

impl UnwindContextStorage<usize> for Storage {
    type Rules = [(Register, RegisterRule<usize>); 20];
    type Stack = [UnwindTableRow<usize, Self>; 4];
}

/// The rule at `pc`, or `None` if there is none that we can follow.
///
/// # Safety
/// `header` must be the `.eh_frame_hdr` of a loaded module that ends at `end`.
#[inline(never)]
pub unsafe fn rule_at(pc: usize, header: usize, end: usize) -> Option<Rule> {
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
    let entry = table
        .fde_for_address(&section, &bases, pc as u64, EhFrame::cie_from_offset)
        .ok()?;
    if entry.is_signal_trampoline() {
        return Some(Rule::SIGNAL);
    }
    let mut context = UnwindContext::<usize, Storage>::new_in();
    let row = entry
        .unwind_info_for_address(&section, &bases, &mut context, pc as u64)
        .ok()?;
    match row.register(X86_64::RA) {
        RegisterRule::Undefined => return Some(Rule::OUTERMOST),
        RegisterRule::Offset(-8) => {}
        _ => return None,
    }
    let saved_bp = match row.register(X86_64::RBP) {
        RegisterRule::Undefined | RegisterRule::SameValue => Some(0),
        RegisterRule::Offset(offset) => usize::try_from(-offset).ok(),
        _ => None,
    };
    match *row.cfa() {
        CfaRule::RegisterAndOffset { register, offset } => {
            let offset = usize::try_from(offset).ok()?;
            match register {
                X86_64::RSP => Rule::above_sp(offset, saved_bp?),
                X86_64::RBP => Rule::above_bp(offset, saved_bp?),
                _ => None,
            }
        }
        CfaRule::Expression(expression) => realigned(expression, &section, entry.cie().encoding()),
    }
}

/// Recognizes gcc's frames that are both realigned and sized at run time: `*(rbp - n)`.
fn realigned(
    expression: UnwindExpression<usize>,
    section: &EhFrame<Bytes>,
    encoding: gimli::Encoding,
) -> Option<Rule> {
    let mut operations = expression.get(section).ok()?.operations(encoding);
    let mut next = || operations.next().ok().flatten();
    match (next()?, next()?, next()) {
        (
            Operation::RegisterOffset {
                register: X86_64::RBP,
                offset,
                ..
            },
            Operation::Deref { size: 8, .. },
            None,
        ) => Rule::stored_below_bp(usize::try_from(-offset).ok()?),
        _ => None,
    }
}
