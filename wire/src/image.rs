//! Facts about an ELF file that is in memory. Any bytes will do as input.

use elf::abi::{DT_NEEDED, EM_X86_64, PT_INTERP, SHT_NOBITS, SHT_NOTE, STT_FUNC, STT_GNU_IFUNC, STT_OBJECT};
use elf::note::Note;
use elf::section::SectionHeader;
use elf::{ElfBytes, endian::AnyEndian, file::Class};

pub struct Image<'a>(ElfBytes<'a, AnyEndian>);

#[derive(Clone, Copy)]
pub struct Symbol<'a> {
    /// With its version, if the table has it in the name: `glob@@GLIBC_2.27`.
    pub full_name: &'a str,
    pub name: &'a str,
    pub start: u64,
    pub size: u64,
    pub is_function: bool,
}

impl Symbol<'_> {
    /// Least for the alias that a programmer would write: `strdup`, not `__GI___strdup`.
    pub fn oddness(name: &str) -> (bool, usize) {
        (name.starts_with('_'), name.len())
    }
}

pub struct Section<'a> {
    pub address: u64,
    pub bytes: &'a [u8],
    pub compression: Option<Compression>,
}

#[derive(Clone, Copy)]
pub struct Compression {
    /// An `ELFCOMPRESS_` constant.
    pub method: u32,
    pub unpacked_size: u64,
}

impl<'a> Image<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        ElfBytes::minimal_parse(bytes).ok().map(Self)
    }

    /// The functions and variables whose start and size `wanted` takes, exported ones first.
    pub fn symbols(&self, wanted: impl Fn(u64, u64) -> bool + Copy) -> impl Iterator<Item = Symbol<'a>> {
        let tables = [self.0.dynamic_symbol_table(), self.0.symbol_table()];
        let tables = tables.into_iter().flatten().flatten();
        tables.flat_map(move |(symbols, names)| {
            symbols.into_iter().filter_map(move |symbol| {
                let (start, size) = (symbol.st_value, symbol.st_size);
                let is_function = matches!(symbol.st_symtype(), STT_FUNC | STT_GNU_IFUNC);
                let is_defined = (is_function || symbol.st_symtype() == STT_OBJECT) && !symbol.is_undefined();
                let full_name =
                    (is_defined && wanted(start, size)).then(|| names.get(symbol.st_name as usize).ok())??;
                Some(Symbol { full_name, name: full_name.split('@').next()?, start, size, is_function })
            })
        })
    }

    /// The function or variable that holds `address`, by its least odd name.
    pub fn symbol_at(&self, address: u64) -> Option<Symbol<'a>> {
        let holders = self.symbols(|start, size| address.checked_sub(start).is_some_and(|offset| offset < size));
        holders.min_by_key(|symbol| Symbol::oddness(symbol.name))
    }

    /// The sections of this name that have contents. `None` stands for one that the file is too short for.
    pub fn sections(&self, name: &str) -> impl Iterator<Item = Option<Section<'a>>> {
        let (headers, names) = self.0.section_headers_with_strtab().unwrap_or_default();
        let is_wanted = move |header: &SectionHeader| {
            header.sh_type != SHT_NOBITS
                && names.and_then(|names| names.get(header.sh_name as usize).ok()) == Some(name)
        };
        headers.into_iter().flatten().filter(is_wanted).map(|header| {
            let (bytes, packed) = self.0.section_data(&header).ok()?;
            let compression =
                packed.map(|packed| Compression { method: packed.ch_type, unpacked_size: packed.ch_size });
            Some(Section { address: header.sh_addr, bytes, compression })
        })
    }

    pub fn section(&self, name: &str) -> Option<Section<'a>> {
        self.sections(name).next()?
    }

    /// From any section of notes, since a linker script may have renamed or merged them.
    pub fn build_id(&self) -> Option<&'a [u8]> {
        let sections = self.0.section_headers()?.into_iter().filter(|section| section.sh_type == SHT_NOTE);
        let mut notes = sections.filter_map(|section| self.0.section_data_as_notes(&section).ok()).flatten();
        notes.find_map(|note| match note {
            Note::GnuBuildId(id) => Some(id.0),
            _ => None,
        })
    }

    pub fn is_x86_64(&self) -> bool {
        self.0.ehdr.class == Class::ELF64 && self.0.ehdr.e_machine == EM_X86_64
    }

    /// The path of the loader; a static program has none.
    pub fn interpreter(&self) -> Option<&'a [u8]> {
        let segment = self.0.segments()?.iter().find(|s| s.p_type == PT_INTERP)?;
        self.0.segment_data(&segment).ok()
    }

    pub fn imports(&self, name: &str) -> bool {
        let Ok(Some((symbols, names))) = self.0.dynamic_symbol_table() else {
            return false;
        };
        let mut imported = symbols.iter().filter(|symbol| symbol.is_undefined());
        imported.any(|symbol| names.get(symbol.st_name as usize).is_ok_and(|found| found == name))
    }

    /// Whether `wanted` holds for a library that this needs, or a symbol that it exports.
    pub fn links(&self, wanted: impl Fn(&str) -> bool) -> bool {
        let Ok(Some((symbols, names))) = self.0.dynamic_symbol_table() else {
            return false;
        };
        let dynamic = self.0.dynamic().into_iter().flatten().flatten();
        let needed = dynamic.filter(|entry| entry.d_tag == DT_NEEDED);
        let exported = symbols.iter().filter(|symbol| !symbol.is_undefined());
        needed
            .map(|entry| entry.d_val() as usize)
            .chain(exported.map(|symbol| symbol.st_name as usize))
            .any(|name| names.get(name).is_ok_and(&wanted))
    }
}
