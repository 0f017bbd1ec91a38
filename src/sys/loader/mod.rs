//! Which loaded object holds an address.

mod contents;

use core::ffi::{c_char, c_int, c_void};

/// The public start of glibc's `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    name: *const c_char,
    _dynamic: usize,
    _next: usize,
    previous: *const LinkMap,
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
    /// From glibc 2.35, which makes that the oldest one that the library loads on.
    fn _dl_find_object(addr: usize, found: *mut FoundObject) -> c_int;
}

/// A loaded executable or library. It is valid until the object is unloaded.
#[derive(Clone, Copy)]
pub struct Object {
    pub bias: usize,
    /// 0 if the object has no unwind tables.
    pub eh_frame_hdr: usize,
    name: *const c_char,
    headers: Headers,
}

/// Where the program headers are.
#[derive(Clone, Copy)]
enum Headers {
    /// Their address and number.
    At(usize, usize),
    /// To be found from the start of one of the object's mappings.
    Near(usize),
}

/// Takes no lock, and is async-signal-safe.
pub fn find(addr: usize) -> Option<Object> {
    let mut found = core::mem::MaybeUninit::<FoundObject>::uninit();
    let found = found.as_mut_ptr();
    // SAFETY: on success the loader has filled in the fields read here.
    unsafe {
        (_dl_find_object(addr, found) == 0).then(|| Object {
            bias: (*(*found).link_map).bias,
            name: (*(*found).link_map).name,
            eh_frame_hdr: (*found).eh_frame_hdr,
            headers: Headers::Near((*found).map_start),
        })
    }
}

/// The `eh_frame_hdr` of what [`find`] would give. Another thread may be unloading the object, since
/// this does not read the loader's record of it.
pub fn unwind_tables_at(addr: usize) -> Option<usize> {
    let mut found = core::mem::MaybeUninit::<FoundObject>::uninit();
    let found = found.as_mut_ptr();
    // SAFETY: on success the loader has filled in the field.
    unsafe { (_dl_find_object(addr, found) == 0).then(|| (*found).eh_frame_hdr) }
}

/// Whether the object that holds `addr` is one of the first `count` in the loader's list. It must be
/// running its constructors, so that the list before it stands still.
pub fn is_among_first(addr: usize, count: usize) -> bool {
    let mut found = core::mem::MaybeUninit::<FoundObject>::uninit();
    let found = found.as_mut_ptr();
    // SAFETY: on success the loader has filled in the link, which leads to others of its own.
    unsafe {
        let own = (_dl_find_object(addr, found) == 0).then(|| &*(*found).link_map);
        core::iter::successors(own, |map| map.previous.as_ref()).nth(count).is_none()
    }
}

/// An address in the vDSO, or 0.
pub fn kernels_module() -> usize {
    let errno = super::thread::errno();
    let address = auxiliary(libc::AT_SYSINFO_EHDR);
    super::thread::set_errno(errno);
    address
}

/// An address in the dynamic loader.
pub fn base() -> usize {
    match auxiliary(libc::AT_BASE) {
        // SAFETY: the loader, which was run as the program, set this before it loaded us.
        0 => unsafe { _r_debug.loader_base },
        base => base,
    }
}

/// An address in the executable.
pub fn in_executable() -> usize {
    auxiliary(libc::AT_ENTRY)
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

/// Visits the loaded objects in the order of loading, under the loader's lock.
pub fn for_each(mut visit: impl FnMut(&Object)) {
    type Visit<'a> = &'a mut dyn FnMut(&Object);

    unsafe extern "C" fn each(info: *mut libc::dl_phdr_info, _: usize, data: *mut c_void) -> i32 {
        // SAFETY: the loader passes a valid description, and the data that it was given.
        let (info, visit) = unsafe { (&*info, &mut *data.cast::<Visit>()) };
        let mut object = Object {
            bias: info.dlpi_addr as usize,
            eh_frame_hdr: 0,
            name: info.dlpi_name,
            headers: Headers::At(info.dlpi_phdr as usize, info.dlpi_phnum.into()),
        };
        object.eh_frame_hdr = object.start_of(libc::PT_GNU_EH_FRAME).unwrap_or(0);
        visit(&object);
        0
    }

    let mut visit: Visit = &mut visit;
    // SAFETY: `each` takes the data for what it is.
    unsafe { libc::dl_iterate_phdr(Some(each), (&raw mut visit).cast()) };
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find_by_iteration(addr: usize) -> Option<Object> {
        let mut found = None;
        for_each(|object| {
            if object.range().is_some_and(|range| range.contains(&addr)) {
                found = Some(*object);
            }
        });
        found
    }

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
}
