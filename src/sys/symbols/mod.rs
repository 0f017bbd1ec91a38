//! Finds the definitions that ours hide. `dlsym` will not do: it may allocate, takes the loader's
//! lock and clears the error that `dlerror` is about to return.

pub mod hook;
mod table;
pub mod variadic;

use core::ffi::{CStr, c_int, c_void};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
pub use table::Object;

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

unsafe extern "C" {
    static _r_debug: LoaderState;
}

/// The address of `name` in the first object after ours that defines it, in its default version.
/// Objects opened with `RTLD_LOCAL` count too. For a name that libc defines, this takes no lock and
/// is async-signal-safe; for others it takes the lock of `dl_iterate_phdr`.
pub fn next(name: &CStr) -> Option<usize> {
    next_up_to_libc(name).or_else(|| next_anywhere(name))
}

/// The address of libc's own `name`, whoever else defines it. Async-signal-safe.
pub fn in_libc(name: &CStr) -> Option<usize> {
    first_objects().find(|object| object.is_libc())?.find(name)
}

/// A name that a macro has put together, with its terminator.
pub const fn c_name(text: &'static str) -> &'static CStr {
    match CStr::from_bytes_with_nul(text.as_bytes()) {
        Ok(name) => name,
        Err(_) => panic!("a name must end with its only zero byte"),
    }
}

/// Whether `address` lies in this library's code.
#[inline]
pub fn is_our_code(address: usize) -> bool {
    unsafe extern "C" {
        static __ehdr_start: u8;
        static etext: u8;
    }
    (&raw const __ehdr_start as usize..&raw const etext as usize).contains(&address)
}

/// The loaded objects in search order. Callers stop at libc: it and everything before it were
/// loaded at start and stay, so that part of the list needs no lock.
fn first_objects() -> impl Iterator<Item = Object> {
    // SAFETY: the loader sets the field once, before any code of ours can run.
    let first = unsafe { _r_debug.first.as_ref() };
    // SAFETY: see above.
    core::iter::successors(first, |map| unsafe { map.next.as_ref() })
        // SAFETY: see above.
        .map(|map| unsafe { Object::new(map.bias, map.dynamic) })
}

fn next_up_to_libc(name: &CStr) -> Option<usize> {
    let mut past_ours = false;
    for object in first_objects() {
        // Also if we were loaded after libc: there is nothing else to forward to.
        if object.is_libc() {
            return object.find(name);
        }
        if past_ours && let Some(address) = object.find(name) {
            return Some(address);
        }
        past_ours |= object.is_ours();
    }
    None
}

struct Search<'a> {
    name: &'a CStr,
    past_ours: bool,
    found: Option<usize>,
}

fn next_anywhere(name: &CStr) -> Option<usize> {
    let mut search = Search { name, past_ours: false, found: None };
    // SAFETY: `visit` expects a `Search`.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.found
}

unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
    // SAFETY: the loader describes an object, and hands back what `next_anywhere` gave it.
    let (info, search) = unsafe { (&*info, &mut *search.cast::<Search>()) };
    // SAFETY: the loader gives that many headers.
    let headers = unsafe { core::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    if let Some(dynamic) = headers.iter().find(|h| h.p_type == libc::PT_DYNAMIC) {
        let bias = info.dlpi_addr as usize;
        // SAFETY: nothing is unloaded during the iteration.
        let object = unsafe { Object::new(bias, bias.wrapping_add(dynamic.p_vaddr as usize)) };
        if search.past_ours {
            search.found = object.find(search.name);
        }
        search.past_ours |= object.is_ours();
    }
    search.found.is_some().into()
}

/// [`next`], looked up on first use and kept. A failure is not kept: the object that defines the
/// name may be loaded later.
#[repr(C)]
pub struct Next {
    /// First, so that assembly can jump through it once it is not zero.
    address: AtomicUsize,
    name: &'static CStr,
}

impl Next {
    pub const fn new(name: &'static CStr) -> Self {
        Self { address: AtomicUsize::new(0), name }
    }

    #[inline]
    pub fn get(&self) -> Option<usize> {
        match self.address.load(Relaxed) {
            0 => self.look_up(),
            address => Some(address),
        }
    }

    /// What an earlier `get` found, or zero.
    #[inline(always)]
    pub fn known(&self) -> usize {
        self.address.load(Relaxed)
    }

    pub fn name(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    #[cold]
    fn look_up(&self) -> Option<usize> {
        next(self.name).inspect(|&address| self.address.store(address, Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_dlsym(handle: *mut c_void, name: &CStr) -> usize {
        // SAFETY: a valid handle and a C string.
        let address = unsafe { libc::dlsym(handle, name.as_ptr()) } as usize;
        assert_ne!(address, 0, "{name:?}");
        address
    }

    #[test]
    fn agrees_with_dlsym_on_indirect_and_versioned_functions() {
        for name in [c"memcpy", c"strlen", c"realpath", c"pthread_cond_wait", c"read"] {
            let expected = Some(by_dlsym(libc::RTLD_NEXT, name));
            assert_eq!(next_up_to_libc(name), expected, "{name:?}");
            assert_eq!(next_anywhere(name), expected, "{name:?}");
        }
    }

    #[test]
    fn a_missing_name_is_none_and_leaves_dlerror_alone() {
        // SAFETY: a C string.
        assert!(unsafe { libc::dlopen(c"/no/such/library".as_ptr(), libc::RTLD_NOW) }.is_null());
        assert_eq!(next(c"memcp"), None);
        assert!(next(c"memcpy").is_some());
        // SAFETY: no precondition.
        assert!(!unsafe { libc::dlerror() }.is_null());
    }

    #[test]
    fn a_handle_finds_a_library_that_is_loaded_later() {
        let handle = Next::new(c"ns_get16");
        assert_eq!(handle.get(), None);
        // SAFETY: a C string, naming a part of glibc.
        let library = unsafe { libc::dlopen(c"libresolv.so.2".as_ptr(), libc::RTLD_NOW) };
        assert_eq!(handle.get(), Some(by_dlsym(library, c"ns_get16")));
    }
}
