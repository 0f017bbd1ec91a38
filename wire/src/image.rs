//! Facts about an ELF file that is in memory. Any bytes will do as input.

use elf::abi::{DT_NEEDED, EM_X86_64, PT_INTERP, SHT_NOTE, STT_FUNC, STT_GNU_IFUNC, STT_OBJECT};
use elf::note::Note;
use elf::{ElfBytes, endian::AnyEndian, file::Class};

pub struct Image<'a>(ElfBytes<'a, AnyEndian>);

#[derive(Clone, Copy)]
pub struct Symbol<'a> {
    pub name: &'a str,
    pub start: u64,
}

impl<'a> Image<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        ElfBytes::minimal_parse(bytes).ok().map(Self)
    }

    /// Every function or variable that holds `address`, exported ones first. A name may be an alias.
    pub fn symbols_at(&self, address: u64) -> impl Iterator<Item = Symbol<'a>> {
        let tables = [self.0.dynamic_symbol_table(), self.0.symbol_table()];
        let tables = tables.into_iter().flatten().flatten();
        tables.flat_map(move |(symbols, names)| {
            symbols.into_iter().filter_map(move |symbol| {
                let holds = address.checked_sub(symbol.st_value)? < symbol.st_size
                    && matches!(symbol.st_symtype(), STT_FUNC | STT_GNU_IFUNC | STT_OBJECT)
                    && !symbol.is_undefined();
                let versioned = holds.then(|| names.get(symbol.st_name as usize).ok())??;
                Some(Symbol { name: versioned.split('@').next()?, start: symbol.st_value })
            })
        })
    }

    /// Of several aliases, the one that a programmer would write: `strdup`, not `__GI___strdup`.
    pub fn symbol_at(&self, address: u64) -> Option<Symbol<'a>> {
        let oddness = |symbol: &Symbol| (symbol.name.starts_with('_'), symbol.name.len());
        self.symbols_at(address).min_by_key(oddness)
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
