//! The arguments and the environment. Both can be read before libc has initialised itself.

use core::ffi::{CStr, c_char};

unsafe extern "C" {
    /// Set by the loader to the initial stack: the argument count, the arguments, a null pointer
    /// and the environment.
    static __libc_stack_end: *const usize;
    static mut environ: *const *const c_char;
}

/// The rest of a null-terminated array of C strings.
#[derive(Clone, Copy)]
pub struct Strings(*const *const c_char);

impl Strings {
    /// # Safety
    /// `array` must be null or such an array, unchanged while the value or its items are in use.
    pub unsafe fn new(array: *const *const c_char) -> Self {
        Self(array)
    }

    /// The value of the first `name=value`.
    pub fn value(mut self, name: &str) -> Option<&'static [u8]> {
        self.find_map(|entry| entry.strip_prefix(name.as_bytes())?.strip_prefix(b"="))
    }
}

impl Iterator for Strings {
    type Item = &'static [u8];

    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the promise made to `new`; the pointer never passes the terminator.
        let string = unsafe { self.0.as_ref()?.as_ref()? };
        self.0 = self.0.wrapping_add(1);
        // SAFETY: the promise made to `new`.
        Some(unsafe { CStr::from_ptr(string) }.to_bytes())
    }
}

/// Use these at start-up only, and copy them: programs overwrite their arguments.
pub fn arguments() -> Strings {
    // SAFETY: the kernel's layout of the initial stack.
    unsafe { Strings::new(__libc_stack_end.add(1).cast()) }
}

/// Copy what must outlive the current call.
pub fn variables() -> Strings {
    // SAFETY: libc keeps it null or valid.
    unsafe { Strings::new(environ) }
}

/// As `variables`, but also before libc has set `environ`.
pub fn variables_at_start() -> Strings {
    if variables().0.is_null() {
        // SAFETY: the kernel's layout of the initial stack, which no code has changed yet.
        return unsafe { Strings::new(__libc_stack_end.add(*__libc_stack_end + 2).cast()) };
    }
    variables()
}

/// Whether the process has privileges that whoever set its environment lacks.
pub fn is_privileged() -> bool {
    // SAFETY: reads the loader's copy of the auxiliary vector, which always has this entry.
    unsafe { libc::getauxval(libc::AT_SECURE) != 0 }
}

/// The path that was given to `exec`.
pub fn program() -> &'static [u8] {
    // SAFETY: the kernel always passes this entry, which points into the initial stack.
    unsafe { CStr::from_ptr(libc::getauxval(libc::AT_EXECFN) as *const c_char) }.to_bytes()
}

pub fn mentions(text: &[u8], name: &[u8]) -> bool {
    text.windows(name.len()).any(|part| part == name)
}

/// Executes `program` with this process's arguments and environment, but with the entries of
/// `LD_PRELOAD` that mention `library` blanked. Returns if there is none, or on failure.
///
/// # Safety
/// The environment must still be the kernel's, and nothing may hold a reference into it.
pub unsafe fn restart_without_preload(program: &CStr, library: &[u8]) {
    let variables = variables_at_start();
    let list = core::ptr::from_ref(variables.value("LD_PRELOAD").unwrap_or_default());
    // SAFETY: the caller's promise; the initial stack is writable.
    let list = unsafe { core::slice::from_raw_parts_mut(list.addr() as *mut u8, list.len()) };
    let entries = list.split_mut(|byte| b": ".contains(byte));
    let blanked = entries.filter(|entry| mentions(entry, library)).map(|entry| entry.fill(b':'));
    if blanked.count() != 0 {
        // SAFETY: a C string, and the kernel's own arrays.
        let _ = unsafe { permitted!(syscalls::Sysno::execve, program.as_ptr(), arguments().0, variables.0) };
    }
}
