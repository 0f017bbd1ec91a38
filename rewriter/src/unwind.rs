//! Functions are the ranges in `.eh_frame`, which stripped modules keep.

use crate::elf::Module;
use gimli::{BaseAddresses, CieOrFde, EhFrame, EhFrameHdr, EndianSlice, LittleEndian, Pointer, Reader, UnwindSection};
use std::collections::BTreeMap;
use std::ops::Range;

type Slice<'a> = EndianSlice<'a, LittleEndian>;

/// Each byte of the function in hand may take a hundred of memory.
const LONGEST_FUNCTION: u64 = 8 << 20;

#[derive(Default)]
pub struct Tables {
    /// In order, apart, and within the code.
    pub functions: Vec<Range<u64>>,
    /// Where exceptions land.
    pub landing_pads: Vec<u64>,
}

/// What cannot be read in full is left out, and so is left alone.
pub fn read(module: &Module) -> Tables {
    let mut tables = Tables::default();
    let Some(range) = locate(module) else { return tables };
    let (section, bases) = (EhFrame::new(module.bytes(range.clone()), LittleEndian), BaseAddresses::default());
    let bases = bases.set_eh_frame(range.start);
    let (mut entries, mut found) = (section.entries(&bases), Vec::new());
    // Damaged entries could all name one long table.
    let mut budget = module.segments.iter().map(|segment| segment.bytes.len()).sum();
    let mut common = BTreeMap::new();
    while let Ok(Some(entry)) = entries.next() {
        let partial = match entry {
            CieOrFde::Fde(partial) => partial,
            CieOrFde::Cie(entry) => {
                common.insert(entry.offset(), entry);
                continue;
            }
        };
        // Each points back to what it shares with others, which is not read again.
        let shared = partial.parse(|_, _, at| common.get(&at.0).cloned().ok_or(gimli::Error::NotCieId));
        let Ok(entry) = shared else { continue };
        let start = entry.initial_address();
        let range = start..start.saturating_add(entry.len());
        if range.is_empty() || !module.is_code(&range) {
            continue;
        }
        let has_all_pads = match entry.lsda() {
            None | Some(Pointer::Direct(0)) => true,
            Some(Pointer::Direct(table)) => {
                add_pads(module, table, start, &mut tables.landing_pads, &mut budget).is_some()
            }
            Some(Pointer::Indirect(_)) => false,
        };
        found.push((range, has_all_pads && !entry.is_signal_trampoline() && entry.len() <= LONGEST_FUNCTION));
    }
    found.sort_by_key(|(range, is_usable)| (range.start, range.end, *is_usable));
    // A linker that folds identical functions may keep an entry for each.
    found.dedup_by(|later, earlier| later.0 == earlier.0);
    let mut reached = 0;
    for (index, (range, is_usable)) in found.iter().enumerate() {
        let overlaps = range.start < reached || found.get(index + 1).is_some_and(|next| next.0.start < range.end);
        reached = reached.max(range.end);
        if *is_usable && !overlaps {
            tables.functions.push(range.clone());
        }
    }
    tables
}

fn locate(module: &Module) -> Option<Range<u64>> {
    module.section(".eh_frame").filter(|range| !range.is_empty()).or_else(|| {
        let address = module.eh_frame_hdr?;
        let bases = BaseAddresses::default().set_eh_frame_hdr(address);
        let header = EhFrameHdr::new(module.bytes_from(address), LittleEndian).parse(&bases, 8).ok()?;
        Some(header.eh_frame_ptr().direct().ok()?..u64::MAX)
    })
}

/// Reads the call sites of a function's exception table, as the Itanium C++ ABI lays them out.
fn add_pads(module: &Module, table: u64, function: u64, pads: &mut Vec<u64>, budget: &mut usize) -> Option<()> {
    let mut bytes = Slice::new(module.bytes_from(table), LittleEndian);
    let encoding = gimli::DwEhPe(bytes.read_u8().ok()?);
    let origin = match encoding.application() {
        _ if encoding.is_absent() => function,
        _ if encoding.is_indirect() => return None,
        gimli::DW_EH_PE_pcrel => number(&mut bytes, encoding)?.wrapping_add(table + 1),
        gimli::DW_EH_PE_absptr if module.is_fixed => number(&mut bytes, encoding)?,
        _ => return None,
    };
    if !gimli::DwEhPe(bytes.read_u8().ok()?).is_absent() {
        bytes.read_uleb128().ok()?;
    }
    let encoding = gimli::DwEhPe(bytes.read_u8().ok()?);
    (encoding.application() == gimli::DW_EH_PE_absptr).then_some(())?;
    let len = bytes.read_uleb128().ok()? as usize;
    let mut sites = bytes.split(len).ok()?;
    *budget = budget.checked_sub(len)?;
    while !sites.is_empty() {
        let [_start, _len, pad] = [(); 3].map(|()| number(&mut sites, encoding));
        sites.read_uleb128().ok()?;
        if pad? != 0 {
            pads.push(origin.wrapping_add(pad?));
        }
    }
    Some(())
}

fn number(bytes: &mut Slice, encoding: gimli::DwEhPe) -> Option<u64> {
    let number = match encoding.format() {
        gimli::DW_EH_PE_uleb128 => bytes.read_uleb128(),
        gimli::DW_EH_PE_udata2 => bytes.read_u16().map(u64::from),
        gimli::DW_EH_PE_udata4 => bytes.read_u32().map(u64::from),
        gimli::DW_EH_PE_sdata4 => bytes.read_i32().map(|number| number as u64),
        gimli::DW_EH_PE_absptr | gimli::DW_EH_PE_udata8 | gimli::DW_EH_PE_sdata8 => bytes.read_u64(),
        _ => return None,
    };
    number.ok()
}
