//! The linker's names for functions and variables, sorted by address.

use super::elf_file::ElfFile;
use heapward_wire::image::Symbol;
use std::ops::Range;

pub struct SymbolTable {
    files: Vec<ElfFile>,
    entries: Vec<Entry>,
}

struct Entry {
    addresses: Range<u64>,
    /// The greatest end among this entry and those before it, which tells a search where to stop.
    reach: u64,
    file: usize,
    name: Range<usize>,
}

impl SymbolTable {
    pub fn new(files: Vec<ElfFile>) -> Self {
        let mut entries = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let Some(image) = file.image() else { continue };
            for symbol in image.symbols(|_, size| size != 0).filter(|symbol| !symbol.name.is_empty()) {
                let addresses = symbol.start..symbol.start.saturating_add(symbol.size);
                let name = file.offset_of(symbol.full_name.as_bytes());
                entries.push(Entry { addresses, reach: 0, file: index, name: name..name + symbol.full_name.len() });
            }
        }
        entries.sort_by_key(|entry| entry.addresses.start);
        let mut reach = 0;
        for entry in &mut entries {
            reach = entry.addresses.end.max(reach);
            entry.reach = reach;
        }
        Self { files, entries }
    }

    /// Every name of what holds `address`, the best first. Those with a version also come without.
    pub fn names_at(&self, address: u64) -> Vec<String> {
        let before = &self.entries[..self.entries.partition_point(|entry| entry.addresses.start <= address)];
        let near = &before[before.partition_point(|entry| entry.reach <= address)..];
        let holders = near.iter().filter(|entry| entry.addresses.contains(&address));
        let full = holders.filter_map(|entry| str::from_utf8(&self.files[entry.file].bytes()[entry.name.clone()]).ok());
        let mut names: Vec<&str> = full.flat_map(|full| full.split('@').take(1).chain([full])).collect();
        names.sort_by_key(|name| (name.contains('@'), Symbol::oddness(name)));
        names.dedup();
        names.into_iter().map(String::from).collect()
    }
}
