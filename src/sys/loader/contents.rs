//! What a loaded object's headers say.

use super::{Headers, Object, auxiliary};
use crate::sys::memory::PAGE;
use crate::sys::signal::is_readable;
use crate::sys::symbols;
use core::ffi::CStr;
use core::ops::Range;
use core::slice;
use libc::{Elf64_Ehdr, Elf64_Phdr};

const NT_GNU_BUILD_ID: u32 = 3;
const DT_STRTAB: usize = 5;
const DT_STRSZ: usize = 10;

impl Object {
    /// The name by which it was loaded; empty for the executable.
    pub fn name(&self) -> &[u8] {
        // SAFETY: the loader's names are terminated, and last as long as the object.
        unsafe { CStr::from_ptr(self.name) }.to_bytes()
    }

    /// From the start of its first segment to the end of its last.
    pub fn range(&self) -> Option<Range<usize>> {
        let loads = self.segments(libc::PT_LOAD).map(|(_, range)| range);
        loads.reduce(|all, next| all.start.min(next.start)..all.end.max(next.end))
    }

    /// Empty if it has none.
    pub fn build_id(&self) -> &[u8] {
        let mut notes = self.segments(libc::PT_NOTE);
        let found = notes.find_map(|(header, range)| {
            if !is_readable(range.start) {
                return None;
            }
            build_id_in(self.bytes(range), if header.p_align == 8 { 8 } else { 4 })
        });
        found.unwrap_or_default()
    }

    /// The last part of its name.
    pub fn file_name(&self) -> &[u8] {
        let mut parts = self.name().rsplit(|&byte| byte == b'/');
        parts.next().unwrap_or_default()
    }

    pub fn symbols(&self) -> symbols::Object {
        static NO_ENTRIES: [usize; 2] = [0; 2];
        let dynamic = self.start_of(libc::PT_DYNAMIC);
        // SAFETY: it is this object's dynamic section, or an empty one.
        unsafe { symbols::Object::new(self.bias, dynamic.unwrap_or(NO_ENTRIES.as_ptr() as usize)) }
    }

    /// Whether it imports or exports a symbol of this name, or needs a library of this name.
    pub fn names(&self, name: &[u8]) -> bool {
        let mut strings = self.dynamic_strings().split(|&byte| byte == 0);
        strings.any(|string| string == name)
    }

    /// Whether `bytes` occur in its read-only data, other than among the names of its symbols.
    pub fn has_constant(&self, bytes: &[u8]) -> bool {
        let names = self.dynamic_strings().as_ptr_range();
        let mut loads = self.segments(libc::PT_LOAD);
        loads.any(|(header, range)| {
            header.p_flags & (libc::PF_R | libc::PF_W) == libc::PF_R
                && self
                    .bytes(range)
                    .windows(bytes.len())
                    .any(|window| window[0] == bytes[0] && window == bytes && !names.contains(&window.as_ptr()))
        })
    }

    /// Its executable segments, if they can be read.
    pub fn code(&self) -> impl Iterator<Item = &[u8]> {
        const CODE: u32 = libc::PF_R | libc::PF_X;
        let loads = self.segments(libc::PT_LOAD);
        loads.filter(|(header, _)| header.p_flags & CODE == CODE).map(|(_, range)| self.bytes(range))
    }

    /// Whether all of `range` is in one segment that can be read.
    pub fn can_read(&self, range: Range<usize>) -> bool {
        let mut readable = self.segments(libc::PT_LOAD).filter(|(header, _)| header.p_flags & libc::PF_R != 0);
        readable.any(|(_, segment)| segment.start <= range.start && range.end <= segment.end)
    }

    /// Its executable segments that can be read, and not written.
    pub fn fixed_code(&self) -> impl Iterator<Item = Range<usize>> {
        let loads = self.segments(libc::PT_LOAD);
        loads.filter(|(header, _)| header.p_flags & 7 == libc::PF_R | libc::PF_X).map(|(_, range)| range)
    }

    fn dynamic_strings(&self) -> &[u8] {
        let (symbols, size) = (self.symbols(), self.symbols().entry(DT_STRSZ).unwrap_or(0));
        let start = symbols.table(DT_STRTAB);
        start.map_or(&[], |start| self.bytes(start..start + size))
    }

    /// `range` must come from the object's own headers, and be mapped.
    fn bytes(&self, range: Range<usize>) -> &[u8] {
        // SAFETY: the object is loaded, and the loader trusts the same headers.
        unsafe { slice::from_raw_parts(range.start as *const u8, range.len()) }
    }

    pub(super) fn start_of(&self, kind: u32) -> Option<usize> {
        Some(self.segments(kind).next()?.1.start)
    }

    fn segments(&self, kind: u32) -> impl Iterator<Item = (&Elf64_Phdr, Range<usize>)> {
        let of_kind = self.headers().iter().filter(move |it| it.p_type == kind);
        of_kind.map(|header| {
            let start = self.bias.wrapping_add(header.p_vaddr as usize);
            (header, start..start + header.p_memsz as usize)
        })
    }

    fn headers(&self) -> &[Elf64_Phdr] {
        let in_library = |start: usize| {
            if !start.is_multiple_of(PAGE) || !is_readable(start) {
                return None;
            }
            // SAFETY: the page is readable.
            let elf = unsafe { &*(start as *const Elf64_Ehdr) };
            let (offset, count) = (elf.e_phoff as usize, usize::from(elf.e_phnum));
            let last_word = (start + count * size_of::<Elf64_Phdr>() - 8).wrapping_add(offset);
            let is_sound = elf.e_ident.starts_with(b"\x7fELF") && is_readable(last_word);
            is_sound.then(|| (start + offset, count))
        };
        let found = match self.headers {
            Headers::At(start, count) => Some((start, count)),
            _ if self.name().is_empty() => Some((auxiliary(libc::AT_PHDR), auxiliary(libc::AT_PHNUM))),
            Headers::Near(start) => in_library(start & !(PAGE - 1)).or_else(|| in_library(self.bias)),
        };
        // SAFETY: the table is mapped with the object.
        found.map_or(&[], |(start, count)| unsafe { slice::from_raw_parts(start as *const Elf64_Phdr, count) })
    }
}

fn build_id_in(mut notes: &[u8], align: usize) -> Option<&[u8]> {
    loop {
        let field = |at: usize| Some(u32::from_ne_bytes(*notes.get(at..)?.first_chunk()?));
        let name_end = 12 + field(0)? as usize;
        let value = name_end.next_multiple_of(align);
        let value = value..value + field(4)? as usize;
        if field(8)? == NT_GNU_BUILD_ID && notes.get(12..name_end)? == b"GNU\0" {
            return notes.get(value);
        }
        notes = notes.get(value.end.next_multiple_of(align)..)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_build_id_is_found_behind_other_notes_unless_cut_short() {
        let notes = b"\x03\0\0\0\x01\0\0\0\x03\0\0\0Go\0\0x\0\0\0\x04\0\0\0\x02\0\0\0\x03\0\0\0GNU\0id";
        assert_eq!(build_id_in(notes, 4), Some(&b"id"[..]));
        assert!((0..notes.len()).all(|len| build_id_in(&notes[..len], 4).is_none()));
    }
}
