//! Which loaded object holds an address.

use super::memory::PAGE;
use super::signal::is_readable;
use core::ffi::{CStr, c_char, c_int, c_void};
use core::ops::Range;
use core::slice;
use libc::{Elf64_Ehdr, Elf64_Phdr};

const NT_GNU_BUILD_ID: u32 = 3;

/// The public start of glibc's `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    name: *const c_char,
}

/// glibc's `struct dl_find_object`.
#[repr(C)]
struct FoundObject {
    flags: u64,
    map_start: usize,
    map_end: usize,
    link_map: *const LinkMap,
    eh_frame_hdr: usize,
    reserved: [u64; 7],
}

/// glibc's `struct r_debug`.
#[repr(C)]
struct Rendezvous {
    unused: [usize; 4],
    loader_base: usize,
}

unsafe extern "C" {
    static _r_debug: Rendezvous;
}

type FindObject = unsafe extern "C" fn(usize, *mut FoundObject) -> c_int;

/// A loaded executable or library. It is valid until the object is unloaded.
#[derive(Clone, Copy)]
pub struct Object {
    pub bias: usize,
    /// 0 if the object has no unwind tables.
    pub eh_frame_hdr: usize,
    name: *const c_char,
    /// Where a library's ELF header may be, if not at `bias`.
    map_start: usize,
}

/// Takes no lock from glibc 2.35 on.
pub fn find(addr: usize) -> Option<Object> {
    let Some(find_object) = find_object() else {
        return find_by_iteration(addr);
    };
    let mut found = core::mem::MaybeUninit::<FoundObject>::uninit();
    let found = found.as_mut_ptr();
    // SAFETY: on success the loader has filled in the fields read here.
    unsafe {
        (find_object(addr, found) == 0).then(|| Object {
            bias: (*(*found).link_map).bias,
            name: (*(*found).link_map).name,
            eh_frame_hdr: (*found).eh_frame_hdr,
            map_start: (*found).map_start,
        })
    }
}

/// An address in the dynamic loader.
pub fn base() -> usize {
    match auxiliary(libc::AT_BASE) {
        // SAFETY: the loader, which was run as the program, set this before it loaded us.
        0 => unsafe { _r_debug.loader_base },
        base => base,
    }
}

/// `getauxval` sets `errno` only for a missing entry, and the kernel always passes those we ask for.
fn auxiliary(entry: u64) -> usize {
    // SAFETY: reads a table that never changes.
    unsafe { libc::getauxval(entry) as usize }
}

/// Whether the kernel started the program itself, rather than the loader with the program's name.
pub fn is_interpreter() -> bool {
    auxiliary(libc::AT_BASE) != 0
}

fn find_object() -> Option<FindObject> {
    let function: usize;
    // SAFETY: loads the address of a weak symbol, which is null or has this type.
    unsafe {
        core::arch::asm!(
            ".weak _dl_find_object",
            "mov {}, [rip + _dl_find_object@GOTPCREL]",
            out(reg) function,
            options(nostack, preserves_flags, nomem, pure),
        );
        core::mem::transmute::<usize, Option<FindObject>>(function)
    }
}

#[cold]
fn find_by_iteration(addr: usize) -> Option<Object> {
    type Search = (usize, Option<Object>);

    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, data: *mut c_void) -> i32 {
        // SAFETY: the loader passes a valid description, and the search of our caller.
        let (info, (addr, found)) = unsafe { (&*info, &mut *data.cast::<Search>()) };
        // SAFETY: the loader keeps the object mapped during the call.
        let headers = unsafe { slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
        let bias = info.dlpi_addr as usize;
        let of_kind = |kind| segments(headers, bias, kind).map(|(_, range)| range);
        if of_kind(libc::PT_LOAD).any(|range| range.contains(addr)) {
            let start_of = |kind| of_kind(kind).next().map_or(0, |range| range.start);
            *found = Some(Object {
                bias,
                eh_frame_hdr: start_of(libc::PT_GNU_EH_FRAME),
                name: info.dlpi_name,
                map_start: start_of(libc::PT_LOAD),
            });
        }
        found.is_some().into()
    }

    let mut search: Search = (addr, None);
    // SAFETY: `visit` takes the data for what it is.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.1
}

fn segments(
    headers: &[Elf64_Phdr],
    bias: usize,
    kind: u32,
) -> impl Iterator<Item = (&Elf64_Phdr, Range<usize>)> {
    let of_kind = headers.iter().filter(move |header| header.p_type == kind);
    of_kind.map(move |header| {
        let start = bias.wrapping_add(header.p_vaddr as usize);
        (header, start..start + header.p_memsz as usize)
    })
}

impl Object {
    /// The name by which it was loaded; empty for the executable.
    pub fn name(&self) -> &[u8] {
        // SAFETY: the loader's names are terminated, and last as long as the object.
        unsafe { CStr::from_ptr(self.name) }.to_bytes()
    }

    /// From the start of its first segment to the end of its last.
    pub fn range(&self) -> Option<Range<usize>> {
        let loads = segments(self.headers(), self.bias, libc::PT_LOAD).map(|(_, range)| range);
        loads.reduce(|all, next| all.start.min(next.start)..all.end.max(next.end))
    }

    /// Empty if it has none.
    pub fn build_id(&self) -> &[u8] {
        let mut notes = segments(self.headers(), self.bias, libc::PT_NOTE);
        let found = notes.find_map(|(header, range)| {
            if !is_readable(range.start) {
                return None;
            }
            // SAFETY: notes that are mapped at all lie within a loaded segment.
            let notes = unsafe { slice::from_raw_parts(range.start as *const u8, range.len()) };
            build_id_in(notes, if header.p_align == 8 { 8 } else { 4 })
        });
        found.unwrap_or_default()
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
        let found = if self.name().is_empty() {
            Some((auxiliary(libc::AT_PHDR), auxiliary(libc::AT_PHNUM)))
        } else {
            in_library(self.map_start & !(PAGE - 1)).or_else(|| in_library(self.bias))
        };
        // SAFETY: the table is mapped with the object.
        found.map_or(&[], |(start, count)| unsafe {
            slice::from_raw_parts(start as *const Elf64_Phdr, count)
        })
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
    fn both_searches_give_the_same_objects() {
        let code = [find as *const (), libc::getpid as *const ()].map(|code| code as usize);
        for addr in code.into_iter().chain([base()]) {
            let (object, other) = (find(addr).unwrap(), find_by_iteration(addr).unwrap());
            assert!(object.range().unwrap().contains(&addr));
            assert_eq!(object.range(), other.range());
            assert_eq!(object.eh_frame_hdr, other.eh_frame_hdr);
            assert_eq!(object.name(), other.name());
            assert!(!object.build_id().is_empty());
        }
        let local = &raw const code as usize;
        assert!(find(local).is_none() && find_by_iteration(local).is_none());
    }

    #[test]
    fn the_build_id_is_found_behind_other_notes_unless_cut_short() {
        let notes =
            b"\x03\0\0\0\x01\0\0\0\x03\0\0\0Go\0\0x\0\0\0\x04\0\0\0\x02\0\0\0\x03\0\0\0GNU\0id";
        assert_eq!(build_id_in(notes, 4), Some(&b"id"[..]));
        assert!((0..notes.len()).all(|len| build_id_in(&notes[..len], 4).is_none()));
    }
}
