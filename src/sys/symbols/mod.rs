//! Finds the definitions that ours hide. `dlsym` will not do: it may allocate, takes the loader's
//! lock and clears the error that `dlerror` is about to return.
//!
//! The loader relocates a program's libraries before this one, and their IFUNC resolvers may call
//! our exports. So the search up to libc follows no pointer that the loader has yet to fill in.

/// The address of a symbol that the linker defines in this library.
macro_rules! own_address {
    ($symbol:literal) => {{
        let address: usize;
        // SAFETY: only computes an address.
        unsafe {
            core::arch::asm!(
                concat!(".hidden ", $symbol),
                concat!("lea {}, [rip + ", $symbol, "]"),
                out(reg) address,
                options(nostack, preserves_flags, nomem, pure),
            );
        }
        address
    }};
}

pub mod hook;
mod loaded;
mod table;
pub mod variadic;
pub mod version;

use core::ffi::{CStr, c_int, c_void};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
pub use table::Object;
use version::Version;

/// The address of `name` in the first object after ours that defines it, in its default version.
/// Objects opened with `RTLD_LOCAL` count too. For a name that libc defines, this takes no lock and
/// is async-signal-safe; for others it takes the lock of `dl_iterate_phdr`.
fn next(name: &CStr) -> Option<usize> {
    next_up_to_libc(name, Version::DEFAULT).or_else(|| next_anywhere(name))
}

/// The address of libc's own `name`, whoever else defines it. Async-signal-safe.
pub fn in_libc(name: &CStr) -> Option<usize> {
    loaded::libc()?.find(name)
}

/// Whether libc is the release that this version is named after, or a later one.
pub fn libc_has(version: Version) -> bool {
    loaded::libc().and_then(|libc| libc.index_of(version)).is_some()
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
    (own_address!("__ehdr_start")..own_address!("etext")).contains(&address)
}

/// Is given a name and its definition, and returns where calls should go.
type Detour = fn(&CStr, usize) -> usize;
static DETOUR: AtomicUsize = AtomicUsize::new(0);

/// Has `detour` see each function of libc's that is looked up from now on.
pub fn set_detour(detour: Detour) {
    DETOUR.store(detour as usize, Relaxed);
}

/// Where a call of one of libc's functions goes on to. Async-signal-safe.
pub fn next_up_to_libc(name: &CStr, version: Version) -> Option<usize> {
    let found = find_up_to_libc(name, version)?;
    // SAFETY: it is zero, or was set from such a function.
    let detour = unsafe { core::mem::transmute::<usize, Option<Detour>>(DETOUR.load(Relaxed)) };
    Some(detour.map_or(found, |detour| detour(name, found)))
}

fn find_up_to_libc(name: &CStr, version: Version) -> Option<usize> {
    let libc = loaded::libc()?;
    let before_libc = loaded::first_objects().take_while(|&object| object != libc);
    let mut past_ours = before_libc.skip_while(|object| !object.is_ours()).skip(1);
    // libc counts also if we were loaded after it: there is nothing else to forward to.
    past_ours.find_map(|object| object.find_version(name, version)).or_else(|| libc.find_version(name, version))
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
    // SAFETY: the loader gives that many headers, and nothing is unloaded during the iteration.
    let object = unsafe { Object::with_headers(info.dlpi_addr as usize, info.dlpi_phdr, info.dlpi_phnum) };
    if let Some(object) = object {
        if search.past_ours {
            search.found = object.find(search.name);
        }
        search.past_ours |= object.is_ours();
    }
    search.found.is_some().into()
}

/// [`next`], looked up on first use and kept. A failure is not kept: the object that defines the
/// name may be loaded later.
pub struct Next<const NAME_BYTES: usize = 24> {
    address: AtomicUsize,
    /// In place, so that it needs no relocation. The rest is zeros.
    name: [u8; NAME_BYTES],
}

/// Not generic, so that the many wrappers share one copy.
#[cold]
#[inline(never)]
fn look_up_required(kept: &AtomicUsize, name: &[u8], version: Version) -> usize {
    let name = CStr::from_bytes_until_nul(name).unwrap_or_default();
    let address = next_up_to_libc(name, version).expect("libc defines it");
    kept.store(address, Relaxed);
    address
}

impl<const NAME_BYTES: usize> Next<NAME_BYTES> {
    pub const fn new(name: &CStr) -> Self {
        let mut padded = [0; NAME_BYTES];
        let name = name.to_bytes_with_nul();
        padded.split_at_mut(name.len()).0.copy_from_slice(name);
        Self { address: AtomicUsize::new(0), name: padded }
    }

    #[inline]
    pub fn get(&self) -> Option<usize> {
        match self.address.load(Relaxed) {
            0 => self.look_up(),
            address => Some(address),
        }
    }

    /// [`Self::get`] for a function that every glibc has, ready to call.
    ///
    /// # Safety
    /// `Function` must be its pointer type.
    #[inline]
    pub unsafe fn function<Function: Copy>(&self) -> Function {
        const { assert!(size_of::<Function>() == size_of::<usize>()) };
        let address = self.get().expect("libc defines it");
        // SAFETY: the caller's promise.
        unsafe { core::mem::transmute_copy(&address) }
    }

    /// One version of a function of libc's, or else its `substitute`. Async-signal-safe.
    #[inline]
    pub fn get_version(&self, version: Version, substitute: impl FnOnce() -> Option<usize>) -> Option<usize> {
        match self.address.load(Relaxed) {
            0 => self.keep(next_up_to_libc(self.c_name(), version).or_else(substitute)),
            address => Some(address),
        }
    }

    /// [`Self::get_version`] for a function that every glibc has.
    #[inline]
    pub fn required(&self, version: Version) -> usize {
        match self.address.load(Relaxed) {
            0 => look_up_required(&self.address, &self.name, version),
            address => address,
        }
    }

    /// What an earlier `get` found, or zero.
    #[inline(always)]
    pub fn known(&self) -> usize {
        self.address.load(Relaxed)
    }

    pub fn name(&self) -> &str {
        self.c_name().to_str().unwrap_or_default()
    }

    fn c_name(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.name).unwrap_or_default()
    }

    #[cold]
    fn look_up(&self) -> Option<usize> {
        self.keep(next(self.c_name()))
    }

    fn keep(&self, found: Option<usize>) -> Option<usize> {
        found.inspect(|&address| self.address.store(address, Relaxed))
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
            assert_eq!(next_up_to_libc(name, Version::DEFAULT), expected, "{name:?}");
            assert_eq!(next_anywhere(name), expected, "{name:?}");
        }
    }

    #[test]
    fn agrees_with_dlvsym() {
        for version in [c"GLIBC_2.2.5", c"GLIBC_2.14", c"GLIBC_2.15", c"GLIBC_9"] {
            for name in [c"memcpy", c"posix_spawn", c"read"] {
                // SAFETY: a valid handle and C strings.
                let expected = unsafe { libc::dlvsym(libc::RTLD_NEXT, name.as_ptr(), version.as_ptr()) } as usize;
                let found = next_up_to_libc(name, Version::named(version.to_str().unwrap()));
                assert_eq!(found.unwrap_or(0), expected, "{name:?} {version:?}");
            }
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
        let handle: Next = Next::new(c"ns_get16");
        assert_eq!(handle.get(), None);
        // SAFETY: a C string, naming a part of glibc.
        let library = unsafe { libc::dlopen(c"libresolv.so.2".as_ptr(), libc::RTLD_NOW) };
        assert_eq!(handle.get(), Some(by_dlsym(library, c"ns_get16")));
    }
}
