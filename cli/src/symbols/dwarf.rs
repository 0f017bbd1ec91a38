//! Lines and inlined functions, from a module's debug information.

use super::elf_file::{ElfFile, Reader, reader};
use super::module_files::{self, Notes};
use super::split_dwarf::SplitUnits;
use crate::model::{Frame, FrameDetails};
use addr2line::{Context, LookupContinuation, LookupResult};
use anyhow::Result;
use gimli::{AttributeValue, Dwarf, SectionId, UnitHeader, UnitOffset, UnitRef};
use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// An inlined call refers to its function, and that to its declaration. More is a circle.
const MOST_REFERENCES: usize = 8;

pub struct DebugInfo {
    sections: Arc<Dwarf<Reader>>,
    context: Context<Reader>,
    has_damaged_units: OnceCell<bool>,
    split_units: SplitUnits,
    module: String,
    /// Of the file, and of its supplement.
    unit_headers: [OnceCell<Vec<UnitHeader<Reader>>>; 2],
}

impl DebugInfo {
    /// From the first of `files` that has any that can be read.
    pub fn load(files: &[ElfFile], module: &str, roots: &[PathBuf], notes: &mut Notes) -> Option<Self> {
        let mut failure = None;
        for file in files.iter().filter(|file| file.has_dwarf()) {
            let supplement = module_files::supplement(file, roots).unwrap_or_else(|error| {
                notes.insert(format!("some names in {module} are not known: {error:#}"));
                None
            });
            let indexed = |sections: Arc<Dwarf<Reader>>| Ok((Context::from_arc_dwarf(sections.clone())?, sections));
            match sections(file, supplement.as_ref()).map(Arc::new).and_then(indexed) {
                Ok((context, sections)) => {
                    return Some(Self {
                        sections,
                        context,
                        has_damaged_units: OnceCell::new(),
                        split_units: SplitUnits::new(files, roots),
                        module: module.into(),
                        unit_headers: Default::default(),
                    });
                }
                Err(error) => failure = Some(format!("{} cannot be read: {error:#}", file.path.display())),
            }
        }
        notes.insert(format!("no lines for {module}: the debug information in {}", failure?));
        None
    }

    /// The calls at `address`, innermost first, with their symbol and place. Empty if they are not known.
    pub fn frames(&self, address: u64, with_short_names: bool, notes: &mut Notes) -> Vec<Frame> {
        let frames = self.try_frames(address, with_short_names, notes).ok();
        frames.filter(|frames| !frames.is_empty() || !self.has_damaged_units()).unwrap_or_else(|| {
            notes.insert(format!("no lines for part of {}: its debug information is damaged", self.module));
            Vec::new()
        })
    }

    /// addr2line passes over them in silence.
    fn has_damaged_units(&self) -> bool {
        *self
            .has_damaged_units
            .get_or_init(|| headers(&self.sections).any(|header| self.sections.unit(header).is_err()))
    }

    fn try_frames(&self, address: u64, with_short_names: bool, notes: &mut Notes) -> gimli::Result<Vec<Frame>> {
        let mut found = self.finish(self.context.find_frames(address), notes)?;
        let unit = self.finish(self.context.find_dwarf_and_unit(address), notes);
        let mut frames = Vec::new();
        while let Some(call) = found.next()? {
            // Without the split part of a unit, the line may be that of any function inlined here.
            if call.dw_die_offset.is_none() && unit.is_some_and(|unit| unit.dwo_id.is_some()) {
                return Ok(Vec::new());
            }
            let entry = unit.zip(call.dw_die_offset).filter(|_| with_short_names);
            let short_name = entry.and_then(|(unit, offset)| self.short_name(unit, offset, MOST_REFERENCES));
            let name = call.function.map(|function| String::from_utf8_lossy(&function.name).into_owned());
            let place = call.location.as_ref();
            let tidy = |file| Path::new(file).components().collect::<PathBuf>().display().to_string();
            frames.push(Frame {
                symbols: name.into_iter().filter(|name| !name.is_empty()).collect(),
                file: place.and_then(|place| place.file).map(tidy),
                line: place.and_then(|place| place.line).filter(|&line| line != 0),
                column: place.and_then(|place| place.column?.try_into().ok()).filter(|&column| column != 0),
                inlined: true,
                details: short_name.map(|name| Box::new(FrameDetails { short_name: Some(name), ..Default::default() })),
                ..Frame::default()
            });
        }
        if let Some(outermost) = frames.last_mut() {
            outermost.inlined = false;
        }
        Ok(frames)
    }

    fn finish<L: LookupContinuation<Buf = Reader>>(&self, mut lookup: LookupResult<L>, notes: &mut Notes) -> L::Output {
        loop {
            lookup = match lookup {
                LookupResult::Output(output) => return output,
                LookupResult::Load { load, continuation } => {
                    let loaded = self.split_units.load(&load);
                    let start = format!("no lines for part of {}: ", self.module);
                    // A build may have thousands of such files, and one names the cause.
                    if let Err(error) = &loaded
                        && !notes.iter().any(|note| note.starts_with(&start))
                    {
                        notes.insert(format!("{start}{error:#}"));
                    }
                    continuation.resume(loaded.ok().map(Arc::new))
                }
            }
        }
    }

    /// `DW_AT_name`, by which Valgrind knows an inlined function. addr2line prefers the linker's name.
    fn short_name(&self, unit: UnitRef<Reader>, offset: UnitOffset, references: usize) -> Option<String> {
        let (entry, references) = (unit.entry(offset).ok()?, references.checked_sub(1)?);
        if let Some(name) = entry.attr_value(gimli::DW_AT_name) {
            return Some(String::from_utf8_lossy(&unit.attr_string(name).ok()?).into_owned());
        }
        let origin = entry.attr_value(gimli::DW_AT_abstract_origin).or(entry.attr_value(gimli::DW_AT_specification));
        let (dwarf, offset) = match origin? {
            AttributeValue::UnitRef(offset) => return self.short_name(unit, offset, references),
            AttributeValue::DebugInfoRef(offset) if unit.dwo_id.is_none() => (unit.dwarf, offset),
            AttributeValue::DebugInfoRefSup(offset) => (unit.dwarf.sup()?, offset),
            _ => return None,
        };
        let headers = self.unit_headers[usize::from(dwarf.sup().is_some())].get_or_init(|| headers(dwarf).collect());
        let after = headers.partition_point(|header| header.debug_info_offset() <= Some(offset));
        let other = dwarf.unit(headers[..after].last()?.clone()).ok()?;
        self.short_name(other.unit_ref(dwarf), offset.to_unit_offset(&other.header)?, references)
    }
}

fn headers(dwarf: &Dwarf<Reader>) -> impl Iterator<Item = UnitHeader<Reader>> {
    let mut headers = dwarf.units();
    std::iter::from_fn(move || headers.next().ok()?)
}

fn sections(file: &ElfFile, supplement: Option<&ElfFile>) -> Result<Dwarf<Reader>> {
    use SectionId::*;
    let section = |file: &ElfFile, id| match id {
        // These are large, and not worth unpacking.
        DebugLoc | DebugLocLists | DebugMacinfo | DebugMacro | DebugNames | DebugTypes => Ok(reader(Vec::new())),
        _ => file.section(id.name()),
    };
    let mut dwarf = Dwarf::load(|id| section(file, id))?;
    if let Some(supplement) = supplement {
        dwarf.load_sup(|id| section(supplement, id))?;
    }
    dwarf.populate_abbreviations_cache(gimli::AbbreviationsCacheStrategy::Duplicates);
    Ok(dwarf)
}
