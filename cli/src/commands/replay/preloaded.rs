//! The allocator that this process has preloaded, called through pointers that the compiler cannot see into.

use anyhow::{Context, Result};
use heapward_replay::run::calls::Allocator;
use std::ffi::{CStr, OsStr, c_int, c_void};
use std::mem::{transmute_copy, zeroed};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Pointers and sizes are both 64-bit integers in C's calling convention.
pub struct Preloaded {
    malloc: extern "C" fn(u64) -> u64,
    calloc: extern "C" fn(u64, u64) -> u64,
    realloc: extern "C" fn(u64, u64) -> u64,
    free: extern "C" fn(u64),
    posix_memalign: Option<extern "C" fn(&mut u64, u64, u64) -> c_int>,
    usable_size: Option<extern "C" fn(u64) -> u64>,
}

/// The function that programs get under `name`, if it is `library`'s. The loader only warns about a
/// library that it cannot preload, and glibc's functions would not know another allocator's blocks.
///
/// # Safety
/// `F` must be the type of a pointer to that function.
unsafe fn function<F>(library: &Path, name: &CStr) -> Result<F> {
    // SAFETY: a C string, and a plain C structure whose file name is one too once it is filled in.
    let address: Option<*mut c_void> = unsafe {
        let (address, mut about) = (libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()), zeroed::<libc::Dl_info>());
        let file = (libc::dladdr(address, &mut about) != 0).then(|| CStr::from_ptr(about.dli_fname));
        file.filter(|file| Path::new(OsStr::from_bytes(file.to_bytes())).file_name() == library.file_name())
            .map(|_| address)
    };
    let missing = || {
        format!(
            "{} did not load, or has no {}",
            library.file_name().unwrap_or_default().display(),
            name.to_string_lossy()
        )
    };
    // SAFETY: the caller's promise.
    address.map(|address| unsafe { transmute_copy(&address) }).with_context(missing)
}

impl Preloaded {
    pub fn find(library: &Path) -> Result<Self> {
        // SAFETY: the fields have the signatures that C gives these names.
        unsafe {
            Ok(Self {
                malloc: function(library, c"malloc")?,
                calloc: function(library, c"calloc")?,
                realloc: function(library, c"realloc")?,
                free: function(library, c"free")?,
                posix_memalign: function(library, c"posix_memalign").ok(),
                usable_size: function(library, c"malloc_usable_size").ok(),
            })
        }
    }
}

impl Allocator for Preloaded {
    #[inline(always)]
    fn allocate(&mut self, size: u64, align: u64) -> u64 {
        // Without `posix_memalign`, the check of the alignment says what is missing.
        let Some(posix_memalign) = self.posix_memalign.filter(|_| align > 1) else {
            return (self.malloc)(size);
        };
        let mut address = 0;
        if posix_memalign(&mut address, align.max(8), size) == 0 { address } else { 0 }
    }

    fn allocate_zeroed(&mut self, size: u64) -> u64 {
        (self.calloc)(1, size)
    }

    fn resize(&mut self, address: u64, _: u64, size: u64) -> u64 {
        (self.realloc)(address, size)
    }

    fn release(&mut self, address: u64) {
        (self.free)(address);
    }

    fn block_size(&mut self, address: u64, size: u64) -> u64 {
        self.usable_size.map_or(size, |usable_size| usable_size(address))
    }

    fn payload(&mut self, address: u64, size: u64) -> &mut [u8] {
        // SAFETY: the block is live, if the allocator is right. If it is wrong, only this process suffers.
        unsafe { std::slice::from_raw_parts_mut(address as *mut u8, size as usize) }
    }
}
