//! Recognizes C++ operators that we cannot take over. To us their `new` is a `malloc` and their
//! `delete` a `free`, so blocks that they exchange with ours only seem mismatched.

use super::StackId;
use crate::sys::loader::{self, Object};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const RUNTIMES: [&[u8]; 4] = [b"libstdc++.", b"libc++.", b"libc++abi.", b"libcxxrt."];

/// Whether it is a shared C++ runtime, whose operators are the standard ones.
pub fn is_runtime(object: &Object) -> bool {
    let name = object.file_name();
    RUNTIMES.iter().any(|runtime| name.starts_with(runtime))
}

/// Whether the call of `malloc` or `free` at `stack` may have been made by an operator. Operators
/// and their callers often end in a jump and leave no frame, so one such module anywhere counts.
#[cold]
pub fn may_have_called(stack: StackId) -> bool {
    let caller = stack.frames().first().copied().unwrap_or(0);
    // Our `new` turns to the runtime's when memory has run out.
    loader::find(caller).is_some_and(|object| is_runtime(&object)) || any_are_private()
}

#[cold]
pub fn any_are_private() -> bool {
    const FOUND: usize = 1;
    /// `FOUND`, which is final, or the fingerprint of the objects among which none was found.
    static SEARCHED: AtomicUsize = AtomicUsize::new(0);

    let mut fingerprint = 0;
    loader::for_each(|object| fingerprint = super::mix(fingerprint, object.eh_frame_hdr));
    if ![FOUND, fingerprint as usize].contains(&SEARCHED.load(Relaxed)) {
        let mut found = false;
        loader::for_each(|object| found = found || has_private_operators(object));
        SEARCHED.store(if found { FOUND } else { fingerprint as usize }, Relaxed);
    }
    SEARCHED.load(Relaxed) == FOUND
}

fn has_private_operators(object: &Object) -> bool {
    let usual = [c"_Znwm", c"_Znam", c"_ZdlPv", c"_ZdlPvm", c"_ZdaPv"];
    let defines = |name| object.symbols().find(name).is_some();
    // Allocators include glibc and ourselves.
    if is_runtime(object) || defines(c"malloc") {
        return false;
    }
    // A static runtime whose symbols are hidden still holds the name of what `new` throws.
    let imports_any = usual.iter().any(|name| object.names(name.to_bytes()));
    usual.into_iter().any(defines) || !imports_any && object.has_constant(b"St9bad_alloc\0")
}
