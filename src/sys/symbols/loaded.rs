//! The loader's list of objects, which can be read even before this library is relocated.

use super::Object;
use crate::sys::context::call::weak_symbol;
use core::ffi::c_int;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use libc::Elf64_Ehdr;
use syscalls::{Sysno, syscall};

/// The public start of the loader's `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    _name: usize,
    dynamic: usize,
    next: *const LinkMap,
}

/// The start of the loader's `struct r_debug`.
#[repr(C)]
struct LoaderState {
    _version: c_int,
    first: *const LinkMap,
}

impl LinkMap {
    fn object(&self) -> Object {
        // SAFETY: the loader describes an object that stays; see `first_objects`.
        unsafe { Object::new(self.bias, self.dynamic) }
    }
}

/// The loaded objects in search order. Callers stop at libc: it and everything before it were
/// loaded at start and stay, so that part of the list needs no lock.
pub fn first_objects() -> impl Iterator<Item = Object> {
    link_maps().map(LinkMap::object)
}

pub fn libc() -> Option<Object> {
    static LIBC: AtomicPtr<LinkMap> = AtomicPtr::new(core::ptr::null_mut());
    if LIBC.load(Relaxed).is_null() {
        let libc = link_maps().find(|map| map.object().find(c"gnu_get_libc_version").is_some())?;
        LIBC.store(core::ptr::from_ref(libc).cast_mut(), Relaxed);
    }
    // SAFETY: libc's entry stays.
    unsafe { LIBC.load(Relaxed).as_ref() }.map(LinkMap::object)
}

fn link_maps() -> impl Iterator<Item = &'static LinkMap> {
    let state = weak_symbol!(defined "_r_debug").unwrap_or_else(state_before_relocation);
    // SAFETY: the loader sets the field once, before any code of ours can run.
    let first = unsafe { (*(state as *const LoaderState)).first.as_ref() };
    // SAFETY: see `first_objects`.
    core::iter::successors(first, |map| unsafe { map.next.as_ref() })
}

#[cold]
fn state_before_relocation() -> usize {
    loader().and_then(|loader| loader.find(c"_r_debug")).unwrap_or_else(|| {
        let text = "heapward: an IFUNC resolver calls libc through this library, which then needs /proc/self/auxv\n";
        loop {
            // SAFETY: writes the text, and ends the process as the loader does when it fails.
            let _ = unsafe {
                (
                    syscall!(Sysno::write, libc::STDERR_FILENO, text.as_ptr(), text.len()),
                    syscall!(Sysno::exit_group, 127),
                )
            };
        }
    })
}

fn loader() -> Option<Object> {
    // A loader that was run as the program has no base, and the program headers are its own.
    let base = match auxiliary(libc::AT_BASE)? {
        0 => auxiliary(libc::AT_PHDR)? - size_of::<Elf64_Ehdr>(),
        base => base,
    };
    // SAFETY: the loader's file is mapped from its start, at its bias, and stays.
    unsafe {
        let header = &*(base as *const Elf64_Ehdr);
        Object::with_headers(base, (base + header.e_phoff as usize) as *const _, header.e_phnum)
    }
}

/// `getauxval`, which is itself out of reach.
fn auxiliary(wanted: u64) -> Option<usize> {
    let flags = libc::O_RDONLY | libc::O_CLOEXEC;
    // SAFETY: a C string.
    let file = unsafe { syscall!(Sysno::openat, libc::AT_FDCWD, c"/proc/self/auxv".as_ptr(), flags) }.ok()?;
    let mut entries = core::iter::from_fn(|| {
        let mut entry = [0u64; 2];
        // SAFETY: the kernel writes at most the size given.
        let len = unsafe { syscall!(Sysno::read, file, &raw mut entry, size_of_val(&entry)) };
        (len == Ok(size_of_val(&entry))).then_some(entry)
    });
    let entry = entries.find(|&[kind, _]| kind == wanted);
    // SAFETY: the descriptor is ours.
    let _ = unsafe { syscall!(Sysno::close, file) };
    entry.map(|[_, value]| value as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_lead_to_the_same_state() {
        assert_eq!(Some(state_before_relocation()), weak_symbol!(defined "_r_debug"));
    }
}
