//! The arguments and the environment. Both can be read before libc has initialised itself.

use core::ffi::{CStr, c_char};
use core::num::NonZeroUsize;
use once_cell::race::OnceNonZeroUsize;

unsafe extern "C" {
    static __libc_stack_end: usize;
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

/// The stack pointer with which the process started.
pub fn initial_stack() -> usize {
    // SAFETY: the loader sets it before any code of ours runs.
    unsafe { __libc_stack_end }
}

/// Where the arguments are on the initial stack, with their count before and the environment after.
/// Only the first call looks, because programs change the array.
fn argument_array() -> Option<*const usize> {
    static FOUND: OnceNonZeroUsize = OnceNonZeroUsize::new();
    let find = || {
        // SAFETY: the kernel always passes this entry.
        let random = unsafe { libc::getauxval(libc::AT_RANDOM) } as usize;
        let len = random.saturating_sub(initial_stack()) / size_of::<usize>();
        // SAFETY: the arrays lie below the random bytes.
        let words = unsafe { core::slice::from_raw_parts(initial_stack() as *const usize, len) };
        // Linux puts the strings above those bytes, and Valgrind below.
        let count_at = find_count(words, random).or_else(|| find_count(words, initial_stack()))?;
        NonZeroUsize::new(words[count_at + 1..].as_ptr() as usize)
    };
    Some(FOUND.get_or_try_init(|| find().ok_or(())).ok()?.get() as *const usize)
}

/// The count is normally the first word. But a loader before 2.36 that is run as a program moves it
/// up over the arguments that were its own, and then uses the words below it as stack.
fn find_count(words: &[usize], strings_from: usize) -> Option<usize> {
    let is_count = |&index: &usize| {
        let (count, rest) = (words[index], &words[index + 1..]);
        count != 0 && rest.get(count) == Some(&0) && rest[..count].iter().all(|&word| word > strings_from)
    };
    // Old kernels let a program start with no arguments at all.
    (0..words.len()).find(is_count).or(words.starts_with(&[0, 0]).then_some(0))
}

/// Use these at start-up only, and copy them: programs overwrite their arguments.
pub fn arguments() -> Strings {
    // SAFETY: the kernel's array.
    unsafe { Strings::new(argument_array().unwrap_or_default().cast()) }
}

/// Copy what must outlive the current call.
pub fn variables() -> Strings {
    // SAFETY: libc keeps it null or valid.
    unsafe { Strings::new(environ) }
}

/// As `variables`, but also before libc has set `environ`.
pub fn variables_at_start() -> Strings {
    match argument_array() {
        // SAFETY: the kernel's layout of the initial stack, which no code has changed yet.
        Some(array) if variables().0.is_null() => unsafe { Strings::new(array.add(*array.sub(1) + 1).cast()) },
        _ => variables(),
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_is_found_wherever_the_loader_left_it() {
        const STRINGS: usize = 0x7000;
        let [loader, program, argument, variable] = [1, 2, 3, 4].map(|index| STRINGS + 16 * index);
        let find = |start: &[usize]| find_count(&[start, &[0, variable, 0, 33, 0x9000, 0, 0]].concat(), STRINGS);
        assert_eq!(find(&[2, program, argument]), Some(0));
        assert_eq!(find(&[3, loader, program, argument]), Some(0));
        // After `ld.so program argument`, and after `ld.so --library-path . program argument`.
        assert_eq!(find(&[3, 2, program, argument]), Some(1));
        assert_eq!(find(&[0, 0, 0x6f00, 2, program, argument]), Some(3));
        assert_eq!(find(&[0]), Some(0));
    }

    #[test]
    fn the_arguments_are_those_of_the_process() {
        let expected = std::env::args().map(std::string::String::into_bytes);
        assert!(arguments().map(<[u8]>::to_vec).eq(expected));
    }
}
