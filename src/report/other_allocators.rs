//! Programs that bring an allocator of their own.

use super::reporter_lock;
use crate::sys::context::call::weak_symbol;
use crate::sys::loader;
use crate::sys::process::environment;
use crate::sys::process::files::Path;
use heapward_wire::finding::Unchecked;
use heapward_wire::record::Record;

/// Gives `note` the name of the object that calls of `malloc` go to, unless that is us. The
/// executable's name is empty.
pub fn malloc_owner(note: impl FnOnce(&[u8])) {
    let ours = loader::find(make_way_for_sanitizer as *const () as usize);
    let owner = weak_symbol!(defined "malloc").and_then(loader::find);
    if let Some(owner) = owner.filter(|owner| ours.is_some_and(|ours| ours.bias != owner.bias)) {
        note(owner.name());
    }
}

/// Under the command, starts a program that is built with a sanitizer again, without this library.
/// AddressSanitizer would refuse to run, and the others would lose their heap to us.
pub fn make_way_for_sanitizer() {
    let runtimes = [
        weak_symbol!("__asan_init"),
        weak_symbol!("__lsan_init"),
        weak_symbol!("__msan_init"),
        weak_symbol!("__tsan_init"),
    ];
    if runtimes.iter().all(Option::is_none) || !loader::is_interpreter() {
        return;
    }
    let record = Record::NotChecked(Unchecked::Sanitizer);
    if reporter_lock::with(|reporter| reporter.file()?.append(&record)).flatten().is_some() {
        let mut program = Path::new();
        program.read_link(c"/proc/self/exe");
        // SAFETY: this is the first constructor, so nothing else has run that could hold the text.
        unsafe { environment::restart_without_preload(program.c_str(), super::LIBRARY_NAME) };
    }
}
