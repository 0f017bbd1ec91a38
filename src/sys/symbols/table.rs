//! Looks a name up in one loaded object's dynamic symbol table. This is how `memcpy` and `strlen`
//! are found, so nothing here may compile to a call to them.

use super::version::Version;
use core::ffi::CStr;
use libc::{Elf64_Phdr, Elf64_Sym};

const DT_NULL: usize = 0;
const DT_HASH: usize = 4;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_VERSYM: usize = 0x6fff_fff0;
const DT_VERDEF: usize = 0x6fff_fffc;
const STB_LOCAL: u8 = 0;
const STT_GNU_IFUNC: u8 = 10;
const SHN_UNDEF: u16 = 0;
/// Marks a version that is kept only for old binaries.
const VERSION_HIDDEN: u16 = 0x8000;
/// The index of a symbol that has no version.
const VERSION_GLOBAL: u16 = 1;

/// An `Elf64_Verdef`.
#[derive(Clone, Copy)]
#[repr(C)]
struct VersionDefinition {
    _format_and_flags: u32,
    index: u16,
    _name_count: u16,
    hash: u32,
    _to_names: u32,
    to_next: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Object {
    bias: usize,
    dynamic: usize,
}

impl Object {
    /// # Safety
    /// `dynamic` must be the dynamic section of an object that is loaded at `bias`, and stays
    /// loaded for as long as the value is used.
    pub unsafe fn new(bias: usize, dynamic: usize) -> Self {
        Self { bias, dynamic }
    }

    /// # Safety
    /// As for `new`, with the object's `count` program headers.
    pub unsafe fn with_headers(bias: usize, headers: *const Elf64_Phdr, count: u16) -> Option<Self> {
        // SAFETY: the caller's promise.
        let headers = unsafe { core::slice::from_raw_parts(headers, count.into()) };
        let dynamic = headers.iter().find(|header| header.p_type == libc::PT_DYNAMIC)?;
        Some(Self { bias, dynamic: bias.wrapping_add(dynamic.p_vaddr as usize) })
    }

    pub fn is_ours(self) -> bool {
        self.dynamic == own_address!("_DYNAMIC")
    }

    /// The address of the default version of `name`, with an indirect function resolved.
    pub fn find(self, name: &CStr) -> Option<usize> {
        self.find_version(name, Version::DEFAULT)
    }

    /// The same for a given version. As for the loader, a definition that has none will do.
    pub fn find_version(self, name: &CStr, version: Version) -> Option<usize> {
        let is_wanted = |index: u16| match version {
            Version::DEFAULT => index & VERSION_HIDDEN == 0,
            _ => index == VERSION_GLOBAL || self.index_of(version) == Some(index & !VERSION_HIDDEN),
        };
        let (symbols, strings) = (self.table(DT_SYMTAB)?, self.table(DT_STRTAB)?);
        let versions = self.table(DT_VERSYM);
        let definition = |index: usize| {
            let symbol: Elf64_Sym = self.item(symbols, index);
            let text = strings + symbol.st_name as usize;
            let mut letters = name.to_bytes_with_nul().iter().enumerate();
            let matches = symbol.st_shndx != SHN_UNDEF
                && symbol.st_info >> 4 != STB_LOCAL
                && versions.is_none_or(|at| is_wanted(self.item(at, index)))
                && letters.all(|(at, &letter)| self.item::<u8>(text, at) == letter);
            matches.then(|| self.address_of(symbol))
        };
        match self.table(DT_GNU_HASH) {
            Some(table) => self.search_gnu(table, name, definition),
            // The older hash table gives the number of symbols. Few objects have only that one.
            None => (1..self.item::<u32>(self.table(DT_HASH)?, 1) as usize).find_map(definition),
        }
    }

    /// The number by which the object's symbols name a version, if it defines that one.
    pub fn index_of(self, version: Version) -> Option<u16> {
        let mut at = self.table(DT_VERDEF)?;
        loop {
            match self.item::<VersionDefinition>(at, 0) {
                VersionDefinition { hash, index, .. } if hash == version.0 => return Some(index),
                VersionDefinition { to_next: 0, .. } => return None,
                VersionDefinition { to_next, .. } => at += to_next as usize,
            }
        }
    }

    fn search_gnu(self, table: usize, name: &CStr, definition: impl Fn(usize) -> Option<usize>) -> Option<usize> {
        let step = |hash: u32, &letter: &u8| hash.wrapping_mul(33).wrapping_add(letter.into());
        let hash = name.to_bytes().iter().fold(5381, step) as usize;
        let word = |at: usize, index: usize| self.item::<u32>(at, index) as usize;
        let (bucket_count, first_hashed) = (word(table, 0), word(table, 1));
        // Four header words and a Bloom filter come first.
        let buckets = table + 4 * size_of::<u32>() + word(table, 2) * size_of::<u64>();
        let chains = buckets + bucket_count * size_of::<u32>();
        let mut index = word(buckets, hash.checked_rem(bucket_count)?);
        if index == 0 {
            return None;
        }
        loop {
            // A symbol's hash, with the low bit set on the last of a chain.
            let link = word(chains, index - first_hashed);
            if link | 1 == hash | 1
                && let Some(address) = definition(index)
            {
                return Some(address);
            }
            if link & 1 != 0 {
                return None;
            }
            index += 1;
        }
    }

    fn address_of(self, symbol: Elf64_Sym) -> usize {
        let address = self.bias.wrapping_add(symbol.st_value as usize);
        if symbol.st_info & 0xf != STT_GNU_IFUNC {
            return address;
        }
        // SAFETY: on x86-64 a resolver takes nothing and returns the function's address.
        unsafe { core::mem::transmute::<usize, extern "C" fn() -> usize>(address)() }
    }

    /// The value of an entry of the dynamic section.
    pub fn entry(self, wanted: usize) -> Option<usize> {
        let (_, value) = (0..)
            .map(|index| self.item::<[usize; 2]>(self.dynamic, index).into())
            .take_while(|&(tag, _)| tag != DT_NULL)
            .find(|&(tag, _): &(usize, usize)| tag == wanted)?;
        Some(value)
    }

    /// The address in an entry of the dynamic section.
    pub fn table(self, wanted: usize) -> Option<usize> {
        let address = self.entry(wanted)?;
        // The loader adds the bias in place, unless the dynamic section is read-only.
        let unbiased = address < self.bias;
        Some(address.wrapping_add(if unbiased { self.bias } else { 0 }))
    }

    fn item<T: Copy>(self, table: usize, index: usize) -> T {
        // SAFETY: tables and indices come from the object's own dynamic section, which the loader
        // follows in the same way.
        unsafe { *(table as *const T).add(index) }
    }
}
