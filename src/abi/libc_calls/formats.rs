//! Notices when the program gives a letter of `printf`'s formats a meaning of its own.

use crate::check::bounds::note_registered;
use crate::sys::context::call::{Call, watched};

watched! {
    register_printf_specifier, register_printf_function => |call| note_registered(call.arguments[0] as u32);
    register_printf_modifier => note_modifier;
}

fn note_modifier(call: &mut Call) {
    // SAFETY: the program passed it as a wide string.
    note_registered(unsafe { *(call.arguments[0] as *const u32) });
}
