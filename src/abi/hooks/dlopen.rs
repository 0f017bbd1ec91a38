//! Loading and unloading of plugins.

use crate::abi::start;
use crate::check::annotations;
use crate::sys::context::call::{Call, watched};
use crate::sys::options;
use crate::sys::symbols::Next;
use crate::{probe, report, stack};
use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapward_wire::options::Mode;

// The loader finds `RUNPATH`, `$ORIGIN` and the namespace from the return address, so this is a jump.
watched! {
    dlopen => drop_deep_binding;
}

/// With `RTLD_DEEPBIND` a plugin would get glibc's `malloc` while glibc itself uses ours, and blocks
/// would cross between the two heaps.
fn drop_deep_binding(call: &mut Call) {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);

    start::ensure();
    let (flags, options) = (&mut call.arguments[1], options::get());
    if *flags & libc::RTLD_DEEPBIND as usize != 0 && !options.deepbind {
        *flags &= !(libc::RTLD_DEEPBIND as usize);
        if options.mode != Mode::Fast && !HAS_WARNED.swap(true, Relaxed) {
            report::notice(format_args!(
                "ignoring RTLD_DEEPBIND, which would give a plugin glibc's malloc; deepbind=1 keeps it"
            ));
        }
    }
}

/// The loader's own calls of `malloc` reveal an unload too, but not if the program wraps `malloc`.
#[unsafe(no_mangle)]
unsafe extern "C" fn dlclose(handle: *mut c_void) -> c_int {
    static NEXT: Next = Next::new(c"dlclose");

    let Some(next) = NEXT.get() else { return -1 };
    // SAFETY: that is the type of `dlclose`; the handle is the program's business.
    let result = unsafe { core::mem::transmute::<usize, extern "C" fn(*mut c_void) -> c_int>(next)(handle) };
    stack::notice_unloads();
    if annotations::is_active() {
        annotations::after_modules_changed();
    }
    if probe::is_on() {
        probe::notice_unloads();
    }
    result
}
